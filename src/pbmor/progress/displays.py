"""Where a line of progress goes: a log, a terminal or a notebook."""

import logging
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

PLAIN_INTERVAL = 5.0
LIVE_INTERVAL = 0.25


class Display(Protocol):
    interval: float  # seconds between two lines

    def show(self, line: str) -> None: ...

    def close(self) -> None: ...


def display_for_here(logger: logging.Logger) -> Display:
    if logger.hasHandlers():
        return _Plain(lambda line: logger.info("%s", line))
    if _is_notebook():
        return _Notebook()
    return _Terminal() if is_terminal() else _Plain(lambda line: print(line, file=sys.stderr, flush=True))


def is_terminal() -> bool:
    if sys.stderr is None or not sys.stderr.isatty():
        return False
    from rich.console import Console

    return Console(stderr=True).is_interactive


def live_region(content: Callable[[], "RenderableType"]) -> "Live":
    """At the foot of the terminal. It leaves nothing behind, and whatever is printed meanwhile goes above it."""
    from rich.console import Console
    from rich.live import Live

    return Live(
        get_renderable=content,
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=1 / LIVE_INTERVAL,
        redirect_stdout=sys.stdout.isatty(),
    )


def _is_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


class _Plain:
    def __init__(self, write: Callable[[str], None]) -> None:
        self.interval = PLAIN_INTERVAL
        self.write = write

    def show(self, line: str) -> None:
        self.write(line)

    def close(self) -> None:
        pass


class _Terminal:
    interval = LIVE_INTERVAL

    def __init__(self) -> None:
        from rich.spinner import Spinner
        from rich.text import Text

        self.text = Text(no_wrap=True, overflow="ellipsis")
        spinner = Spinner("line", self.text, style="blue")
        self.live = live_region(lambda: spinner)

    def show(self, line: str) -> None:
        self.text.plain = line
        self.live.start()

    def close(self) -> None:
        self.live.stop()


class _Notebook:
    interval = 2 * LIVE_INTERVAL

    def __init__(self) -> None:
        self.handle = sys.modules["IPython"].display.display({"text/plain": ""}, raw=True, display_id=True)

    def show(self, line: str) -> None:
        self.handle.update({"text/plain": line}, raw=True)

    def close(self) -> None:
        self.show("")
