"""The errors and warnings that pbmor raises on purpose."""

import contextlib
import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator


class PbmorError(ValueError):
    """Bad input or a failed computation. The message is written for the user.

    Examples
    --------
    >>> import pbmor
    >>> pbmor.BilinearSystem(A=[[1, 2]], B=1, C=1)
    Traceback (most recent call last):
    pbmor.errors.PbmorError: A has shape (1, 2), but must be square
    """


class SingularError(PbmorError):
    """E, or a shifted matrix sE - A, cannot be inverted."""


class PbmorWarning(UserWarning):
    """A result was returned, but it is not all that was asked for: unstable, unconverged, or short of a tolerance.

    Examples
    --------
    To make such results errors:

    >>> import warnings, pbmor
    >>> with warnings.catch_warnings(action="error", category=pbmor.PbmorWarning):
    ...     pbmor.BilinearSystem(A={"-p": 1}, B=1, C=1, parameters={"p": (1, 2)}).matrices(3)
    Traceback (most recent call last):
    pbmor.errors.PbmorWarning: parameter p = 3 lies outside its range [1, 2]
    """


@contextlib.contextmanager
def within(place: object) -> Iterator[None]:
    """Put the place, such as a file or a key, in front of any error message from inside."""
    try:
        yield
    except PbmorError as error:
        raise type(error)(f"{place}: {error}") from None


def warn(message: str) -> None:
    warnings.warn(message, PbmorWarning, stacklevel=3)


@contextlib.contextmanager
def user_facing(task: str = "") -> Iterator[None]:
    """For commands: each warning once, on one line, and an error as a message and exit status 1."""
    shown = set()
    prefix = f"{task}: " if task else ""

    def show(message: Warning | str, *_: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {prefix}{message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", PbmorWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        except (PbmorError, OSError, MemoryError) as error:
            print(f"error: {prefix}{str(error) or 'out of memory'}", file=sys.stderr, flush=True)
            sys.exit(1)


@contextlib.contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Warnings are shown as usual, and the text of pbmor's own is kept."""
    messages: list[str] = []
    show = warnings.showwarning

    def keep(message: Warning | str, category: type[Warning], *where: object) -> None:
        if category is PbmorWarning:
            messages.append(str(message))
        show(message, category, *where)  # type: ignore[arg-type]

    with warnings.catch_warnings():
        warnings.showwarning = keep  # type: ignore[assignment]
        yield messages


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
