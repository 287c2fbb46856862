"""One BLAS thread for a run of quick fits.

NumPy and SciPy each bring a BLAS whose idle threads spin. A small model that uses both in turn,
such as PCA before logistic regression, then takes up to four times as long.
"""

import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

# A fit that is quicker than this gains nothing from threads.
_QUICK_SECONDS = 0.1


def threads_for(seconds: float) -> AbstractContextManager[Any]:
    """The context for fits that take about so long each."""
    # The limit is the whole process's, so two threads that set and restored it could leave it set.
    is_main = threading.current_thread() is threading.main_thread()
    if seconds < _QUICK_SECONDS and is_main and (controller := _controller()) is not None:
        return controller.limit(limits=1, user_api="blas")
    return nullcontext()


@cache
def _controller() -> Any:
    """threadpoolctl comes with scikit-learn, but nothing here depends on that."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()
