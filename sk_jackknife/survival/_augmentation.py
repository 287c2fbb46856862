"""What the censored subjects add to inverse-probability targets (Robins and Rotnitzky, 1992).

    Σ over censoring times s < τ of  Q(s)/G(s | x) · [dNᶜ(s) − R(s)·dΛᶜ(s | x)]

Q(s) = E[V | T > s] comes from the marginal curves. dNᶜ marks the subject's own censoring, R is
being at risk of censoring, and dΛᶜ(s) = 1 − G(s)/G(s−). The sum has mean 0 if G is right, whatever
Q is. With a marginal G the targets become the infinitesimal pseudo-values.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.numerics import Array
from .._base.storage import stored_as
from ._coding import CENSORED
from ._life_table import LifeTable, Reading, just_after, just_before


@stored_as("augmentation")
@dataclass
class Augmentation:
    """The training sample's outcome, from which Q and the censoring times come."""

    times: Array
    codes: Array
    weights: Array | None

    def censoring_times(self, reading: Reading) -> Array:
        """The distinct ones before the last horizon."""
        is_censored = self.codes == CENSORED
        table = LifeTable.build(self.times, is_censored, is_censored)
        return table.times[(table.events > 0) & (table.times < just_before(reading.horizons.max()))]

    def expected(self, reading: Reading, times: Array) -> Array:
        """Q, of shape (times, horizons); 0 from the horizon on."""
        table = LifeTable.build(self.times, *reading.flags(self.codes), self.weights)
        curve, s, horizons = reading.curve(table), times[:, None], reading.horizons
        alive, so_far = (values[table.passed(s)] for values in (table.survival, curve))
        # What the curve, or the area under it, gains from s to the horizon among those alive at s.
        to_come = reading.read(table, curve)
        if reading.is_area:
            to_come = to_come - replace(reading, horizons=s).read(table, curve)
        if not reading.is_survival:
            to_come = to_come - so_far * (horizons - s if reading.is_area else 1)
        expected = np.divide(to_come, alive, out=np.zeros((len(s), len(horizons))), where=alive > 0)
        if reading.is_survival and reading.is_area:
            expected += s
        return expected * (s < just_before(horizons))


def n_at_risk_of_censoring(grid: Array, times: Array, codes: Array) -> Array:
    """How many of the censoring times each subject could be censored at. Events come first."""
    before, up_to = (
        np.searchsorted(just_after(grid), times),
        np.searchsorted(grid, just_after(times), "right"),
    )
    return np.where(codes == CENSORED, up_to, before)


def compensator(chances: Array, expected: Array) -> Array:
    """Σ Q(s)·dΛᶜ(s)/G(s), from one subject's G at the censoring times that they were at risk of."""
    inverse = np.divide(1, chances, out=np.zeros(len(chances)), where=chances > 0)
    return np.diff(inverse, prepend=1) @ expected[: len(chances)]
