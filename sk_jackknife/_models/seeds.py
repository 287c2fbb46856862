"""One seed for all the fits of a model, so that replicates differ by their rows alone."""

import copy
from typing import Any

from sklearn.base import clone
from sklearn.utils import check_random_state


def seeded(model: Any, random_state: Any) -> Any:
    """An unfitted clone in which every seed left at None is fixed."""
    model = clone(model)
    settings = model.get_params(deep=True)
    unseeded = [name for name in _seed_names(settings) if settings[name] is None]
    splitters = [
        name
        for name, value in settings.items()
        if hasattr(value, "split")
        and getattr(value, "random_state", 0) is None
        and getattr(value, "shuffle", True)
    ]
    if unseeded or splitters:
        seed = int(check_random_state(random_state).randint(2**31 - 1))
        model.set_params(**dict.fromkeys(unseeded, seed))
        for name in splitters:
            splitter = copy.copy(settings[name])
            splitter.random_state = seed
            model.set_params(**{name: splitter})
    return model


def reseeded(model: Any) -> Any:
    """An unfitted clone with other seeds, or None if the model takes none."""
    model = clone(model)
    settings = model.get_params(deep=True)
    changes = {
        name: int(check_random_state(settings[name]).randint(2**31 - 1))
        for name in _seed_names(settings)
    }
    return model.set_params(**changes) if changes else None


def _seed_names(settings: dict[str, Any]) -> list[str]:
    return [name for name in settings if name.rpartition("__")[2] == "random_state"]
