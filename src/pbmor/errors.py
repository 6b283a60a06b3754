"""The errors and warnings that pbmor raises on purpose."""

import difflib
import warnings
from collections.abc import Iterable


class PbmorError(ValueError):
    """Bad input or a failed computation. The message is written for the user."""


class SingularError(PbmorError):
    """E, or a shifted matrix sE - A, cannot be inverted."""


class PbmorWarning(UserWarning):
    """A result was returned, but it is not all that was asked for."""


def warn(message: str) -> None:
    warnings.warn(message, PbmorWarning, stacklevel=3)


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the closest known name, or else the list."""
    names = sorted(known)
    by_lower_case = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if close:
        return f"did you mean '{by_lower_case[close[0]]}'?"
    if not names:
        return "none is defined"
    return "known are " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
