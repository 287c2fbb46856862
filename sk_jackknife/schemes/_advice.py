"""The other scheme to suggest in a message, for each kind of deletion."""

from dataclasses import dataclass

# About how many refits cv="auto" allows itself.
AUTO_REFITS = 50
QUANTILE_FOR_ANY_SCHEME = "statistics.Quantile(q, woodruff=True)"
_HALVES_OF = 'Pass cv="auto", which deletes half of the {} at a time where that is needed'
_LONGER_BLOCKS = "Delete fewer, longer blocks, such as cv=5"


@dataclass(frozen=True)
class Advice:
    """The wording with which messages suggest another scheme in place of this one."""

    # How to get fewer replicates of the same design, with {count} or {pairs} for their number.
    fewer: str = ""
    # What to do, as a sentence, about a statistic that is too rough for such small deletions.
    larger: str = (
        "This scheme has no larger deletions, so use a smoother statistic, such as "
        + QUANTILE_FOR_ANY_SCHEME
    )
    # Whether cv="auto" could take the scheme's place.
    has_auto: bool = False

    def for_fewer(self, count: int, now: int) -> str:
        """Say how to have about `count` replicates in place of `now`; empty if there is no way."""
        return self.fewer.format(count=count, pairs=count // 2) if now > count else ""


# The folds are shuffled, as consecutive blocks of a sorted file differ by more than chance.
ON_ROWS = Advice(
    "delete shuffled folds, with cv=KFold({count}, shuffle=True, random_state=0)",
    _HALVES_OF.format("rows"),
    has_auto=True,
)
ON_GROUPS = Advice(
    "delete several groups at a time, with cv=GroupKFold({count}, shuffle=True, random_state=0)",
    _HALVES_OF.format("groups"),
    has_auto=True,
)
ON_BLOCKS = Advice("delete longer blocks, with cv={count}", _LONGER_BLOCKS)
ON_MOVING_BLOCKS = Advice("delete blocks that do not overlap, with cv={count}", _LONGER_BLOCKS)
ON_SUBSETS = Advice("draw fewer subsets, with n_subsets={count}", ON_ROWS.larger)
ON_HALVES = Advice("draw fewer halves, with n_pairs={pairs}", ON_ROWS.larger)
ON_SURVEYS = Advice(
    "merge each stratum's clusters at random into a few, and pass those as clusters="
)


# For the small deletions that cv="auto" falls back on.
AFTER_AUTO = Advice(larger="Halves could not be used here, so pass five shuffled folds as cv")
