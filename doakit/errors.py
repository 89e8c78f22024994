"""The exception tree, and helpers for the messages that recur."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType
from typing import TypeVar

Entry = TypeVar("Entry")


class DoakitError(Exception):
    """Root of every error that bad input or a device causes. The message gives the cause and a remedy."""


class InputError(DoakitError, ValueError):
    """An argument, a setting or a file's content cannot be used."""


class DeviceError(DoakitError):
    """A radio or a network peer is absent, refuses, or sends what cannot be used."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known names, or else all of them."""
    known = list(known)
    nearest = get_close_matches(name.lower(), known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {', '.join(known)}."


def look_up(registry: Mapping[str, Entry], name: str, kind: str) -> Entry:
    """The registry's entry for a name that a user typed."""
    if not isinstance(name, str) or name.lower() not in registry:
        raise InputError(f"Unknown {kind} {name!r}. {suggestion(str(name), registry)}")
    return registry[name.lower()]


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise DoakitError(
            f"{purpose} needs the {module} package. Install doakit with its '{extra}' extra: "
            f"pip install '.[{extra}]' in a clone, or pip install 'FILE.whl[{extra}]' for a wheel."
        ) from error
