"""Our exception and warning, and the wording that their messages share."""

import difflib
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral


class DopfError(Exception):
    """Root of our exceptions. The message names the cause and the remedy."""


class DopfWarning(UserWarning):
    """We went on under an assumption that the user should check."""


def warn(message: str) -> None:
    warnings.warn(message, DopfWarning, stacklevel=3)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message: "a, b, c and 12 more"."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def with_near_miss(name: object, known: Iterable[object]) -> str:
    """Quote an unknown name, with the known one that it most resembles."""
    close = difflib.get_close_matches(str(name).lower(), [str(each) for each in known], n=1)
    return f"{name!r} (did you mean {close[0]!r}?)" if close else repr(name)


def require_whole(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DopfError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def require_choice(value: object, name: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise DopfError(f"{name} is {value!r}. Choose from {listing(map(repr, choices))}.")
