"""The format version that every pickle carries."""

from dataclasses import fields
from typing import Any

# Raise this, and migrate in `_current_state`, whenever what is pickled changes shape.
FORMAT_VERSION = 1


def _current_state(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    version = state.pop("_format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This pickle has format {version}, and this sk_jackknife reads formats up to "
            f"{FORMAT_VERSION}. Upgrade sk_jackknife to open it."
        )
    return state


class Versioned:
    """Stamps the pickled state. In an estimator it goes before BaseEstimator."""

    def _state(self) -> dict[str, Any]:
        return vars(self)

    def __getstate__(self) -> dict[str, Any]:
        return self._state() | {"_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_current_state(state))


class VersionedRecord(Versioned):
    """For dataclasses: stores the fields, and not what was cached from them."""

    def _state(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
