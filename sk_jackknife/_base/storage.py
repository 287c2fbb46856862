"""Pickles that name public classes only, so that private code is free to move.

A public object's state is stamped with the format's version. The private records inside it are
stored as plain dicts, each under a tag that never changes.
"""

import inspect
import sys
from collections import UserDict
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any, TypeVar

from .migrations import TAG, upgraded

# Raise this, and add a step to `migrations`, when a stored field changes its name or meaning.
# A new field with a default needs neither.
FORMAT_VERSION = 4

_Class = TypeVar("_Class", bound=type)
_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}


def stored_as(tag: str) -> Callable[[_Class], _Class]:
    """Let public objects hold instances of a private dataclass."""

    def register(cls: _Class) -> _Class:
        _CLASSES[tag], _TAGS[cls] = cls, tag
        return cls

    return register


def publish(module: str, names: list[str]) -> None:
    """Make a module's classes and functions name it, in `help()` and in pickles."""
    for name in names:
        member = getattr(sys.modules[module], name)
        if "._" in getattr(member, "__module__", ""):
            member.__module__ = module


class Deferred(UserDict[str, Any]):
    """A dict that is computed when it is first read or stored."""

    def __init__(self, compute: Callable[[], dict[str, Any]]) -> None:
        self._compute = compute

    @cached_property
    def data(self) -> dict[str, Any]:  # type: ignore[override]
        return self._compute()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.data,)


def _fields(record: Any) -> dict[str, Any]:
    """Not what was cached from them."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _inside(convert: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is dict:
        return {key: convert(entry) for key, entry in value.items()}
    return type(value)(map(convert, value)) if type(value) in (tuple, list) else value


def _encoded(value: Any) -> Any:
    if type(value) in _TAGS:
        value = _fields(value) | {TAG: _TAGS[type(value)]}
    return _inside(_encoded, value)


def _decoded(value: Any) -> Any:
    value = _inside(_decoded, value)
    return _CLASSES[value.pop(TAG)](**value) if type(value) is dict and TAG in value else value


def _in_private_fields(convert: Callable[[Any], Any], state: dict[str, Any]) -> dict[str, Any]:
    return {name: convert(v) if name.startswith("_") else v for name, v in state.items()}


class Versioned:
    """A public class that is stored. In an estimator it goes before BaseEstimator."""

    def __getstate__(self) -> dict[str, Any]:
        state = _fields(self) if is_dataclass(self) else vars(self)
        return _in_private_fields(_encoded, state) | {"_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version", 1)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This pickle has format {version}, and this sk_jackknife reads formats up to "
                f"{FORMAT_VERSION}. Upgrade sk_jackknife to open it."
            )
        state = upgraded({cls.__name__ for cls in type(self).__mro__}, state, version)
        # A setting that is newer than the pickle has its default.
        for name, setting in inspect.signature(type(self)).parameters.items():
            if setting.default is not setting.empty:
                state.setdefault(name, setting.default)
        vars(self).update(_in_private_fields(_decoded, state))
