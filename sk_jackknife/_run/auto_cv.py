"""What cv="auto" chooses.

1. Every row or group, for a smooth statistic whose fast path is cheap and leaves few refits.
   One that would cost over about 50 fits is run on folds, still without refits.
2. Halves, for what is known or seen to jump or to be random. They are doubled where that is safe.
3. Otherwise about 40 shuffled folds, or each row or group if there are no more than that. These
   also stand in for halves of too few groups, and for halves that cannot be fitted.
"""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base import cost
from .._base.cost import TooCostly
from .._base.errors import captured_warnings, reissue
from .._checks.jumps import find_jump
from .._checks.probes import Probe, probe, seed_change
from .._checks.run import Run
from .._checks.thresholds import MIN_DELETIONS, ROUGH, SEED_NOISE, SMOOTH
from .._checks.variance import growing
from .._data.bound import Bound, Replicates
from .._refit.loop import Execution, threads_for
from ..schemes._advice import AFTER_AUTO, AUTO_REFITS
from ..schemes._base import Scheme
from ..schemes._deletions import Deletions
from ..schemes._halves import Halves
from ..schemes._planning import shuffled_folds
from . import engine

_N_FOLDS = 40
# No fit counts as quicker than this, since nobody minds a wait of 50 such.
_QUICKEST_FIT_SECONDS = 0.004
# Fewer rows or groups than this have too few halves, and deleting one is a large change already.
_MIN_HALVED = 10
# Where a probe leaves doubt, halves that spread this much more than folds have too few rows.
_HALVES_TOO_SMALL = 1.2


@dataclass
class Chooser:
    bound: Bound
    # Each row, or each group.
    units: Deletions
    plan: Callable[[Scheme], Deletions]
    method: str
    how: Execution
    random_state: Any

    def run(self) -> Run:
        bound, units, facts = self.bound, self.units, self.bound.facts
        if facts.why_rough or not facts.is_smooth:
            reason = facts.why_rough or "one or two rows decide a quantile"
            # Small deletions are no substitute here, so halves that fail are an error.
            return self._on_halves(reason, may_fall_back=units.count < MIN_DELETIONS)
        every = self._run(units, "there is a fast path")
        try:
            fast = engine.attempt_fast(self.method, lambda: self._within_budget(every))
        except TooCostly:
            return self._on_fast_folds()
        if not isinstance(fast, str) and len(fast.unsettled()) <= AUTO_REFITS:
            return engine.complete(every, fast)
        if facts.why_partly_rough:
            return self._on_halves(facts.why_partly_rough)
        with threads_for(bound.seconds):
            return self._by_trial()

    def _within_budget(self, run: Run) -> Replicates:
        if self.units.count <= _N_FOLDS:
            return engine.run_fast(run)
        if engine.fast_cells(self.bound, self.units) > cost.MAX_TABLE_CELLS:
            raise TooCostly
        # A fit takes about a dozen passes over the data.
        cells = self.units.n_rows * self.bound.facts.n_columns
        seconds = max(_QUICKEST_FIT_SECONDS, 12 * cells * cost.SECONDS_PER_CELL)
        return engine.run_fast(run, budget=AUTO_REFITS * seconds)

    def _on_fast_folds(self) -> Run:
        run = self._run(self._folds, f"every {self.units.noun} would cost too much")
        fast = engine.attempt_fast(self.method, lambda: engine.run_fast(run))
        if not isinstance(fast, str):
            return engine.complete(run, fast)
        reason = self.bound.facts.why_partly_rough
        return self._on_halves(reason) if reason else self._by_trial()

    @cached_property
    def _folds(self) -> Deletions:
        return shuffled_folds(self.units, _N_FOLDS, self.random_state)

    def _by_trial(self) -> Run:
        # Deleting two of a few parts is no small change, so there is nothing to learn from it.
        found = probe(self.bound, self._folds) if self.units.count >= _MIN_HALVED else None
        if found is None:
            return self._on_unexamined_folds("trial refits look smooth")
        if found.roughness > ROUGH or found.other_choice:
            return self._on_halves("refits show that it is not smooth")
        if self._is_random(found):
            return self._on_halves("its fit is random")
        return self._folds_or_halves(found)

    def _run(self, deletions: Deletions, reason: str, is_probed: bool = True) -> Run:
        reason = f'cv="auto": {reason}'
        return Run(deletions, self.how, self.bound, scheme_reason=reason, is_probed=is_probed)

    def _computed(self, run: Run) -> Run:
        with threads_for(self.bound.seconds):
            return engine.compute(run, self.method)

    def _halves(self, reason: str) -> Run:
        halves = self.plan(Halves(doubled=self.bound.facts.takes_copies))
        return self._computed(self._run(halves, reason))

    def _on_halves(self, reason: str, may_fall_back: bool = True) -> Run:
        if self.units.count < _MIN_HALVED:
            return self._on_unexamined_folds(f"there are too few {self.units.noun}s to halve")
        try:
            return self._halves(reason)
        except ValueError:
            if not may_fall_back:
                raise
        return self._on_unexamined_folds("half of the sample cannot be fitted")

    def _on_unexamined_folds(self, reason: str) -> Run:
        """Run the folds under every check that the user's own choice of them would get."""
        folds = copy.copy(self._folds)
        folds.advice = AFTER_AUTO
        return self._computed(self._run(folds, reason, is_probed=False))

    def _is_random(self, found: Probe) -> bool:
        change = seed_change(self.bound)
        return change is not None and any(np.abs(change[found.moved]) > SEED_NOISE * found.typical)

    def _folds_or_halves(self, found: Probe) -> Run:
        """Run the folds, and halves too if in doubt. Only the run that is kept gives warnings."""
        with captured_warnings() as of_folds:
            planned = replace(self._run(self._folds, "it is smooth"), known=found.replicates)
            smooth = self._computed(planned)
        need = "refits show that it is not smooth" if self._folds_jump(smooth) else ""
        if self.bound.facts.may_be_total and self.bound.facts.takes_copies:
            smooth.record = smooth.make_record()
            need = "it grows with the number of rows" if growing(smooth).any() else need
        if need or found.roughness > SMOOTH:
            halves = None
            with captured_warnings() as of_halves, suppress(ValueError):
                halves = self._halves(need or "refits show that it is not smooth")
            if halves is None:
                smooth.is_probed, smooth.deletions.advice = False, AFTER_AUTO
            elif need or _spread_ratio(halves, smooth) < _HALVES_TOO_SMALL:
                reissue(of_halves)
                return halves
        reissue(of_folds)
        return smooth

    def _folds_jump(self, run: Run) -> bool:
        shifts = run.make_record().table()
        if run.other_choices or find_jump(run):
            return True
        # As with a quantile, whose replicates take just a few values, or none but its own.
        n_values = (np.diff(np.sort(shifts, axis=0), axis=0) > 0).sum(axis=0) + 1
        is_stepped = (n_values <= len(shifts) / 4) & (np.nan_to_num(run.replicates.estimate) != 0)
        return bool(is_stepped.any())


def _spread_ratio(halves: Run, folds: Run) -> float:
    """Return the median ratio of the two runs' standard errors."""
    with np.errstate(all="ignore"), captured_warnings():
        table = folds.make_record().table()
        by_folds = np.nanstd(table, axis=0) * np.sqrt(len(table) - 1)
        return float(np.nanmedian(np.nanstd(halves.replicates.shifts, axis=0) / by_folds))
