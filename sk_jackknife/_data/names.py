"""Finding a parameter by the name that a user knows it by."""

from collections.abc import Sequence

from .._base.errors import listing, quote


def matching(name: str, names: Sequence[str]) -> list[int]:
    """The positions of the parameters that `name` stands for; none if it is unknown.

    A step's prefix may be left out, as in "age" for "scaler__age", where that is not ambiguous.
    A name without its output, as in "age" for "cat:age", stands for every output's, and
    likewise one without its time.
    """
    if exact := [i for i, full in enumerate(names) if full == name]:
        return exact[:1]
    if runs := [i for i, full in enumerate(names) if full.startswith(f"{name}:")]:
        return runs
    output, _, column = name.rpartition(":")
    found = [
        i
        for i, full in enumerate(names)
        if full.endswith((f"__{name}", f":{name}"))
        or (output and full.startswith(f"{output}:") and full.endswith(f"__{column}"))
    ]
    outputs = [names[i].partition(":")[0] if ":" in names[i][: -len(name)] else "" for i in found]
    if len(set(outputs)) < len(found):
        raise ValueError(
            f"{quote(name)} could mean {listing(names[i] for i in found)}. Name one in full."
        )
    return found
