"""Progress on a terminal, from the pipeline's own log."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.status import Status
from rich.text import Text


class _Spinner(logging.Handler):
    def __init__(self, status: Status) -> None:
        super().__init__(logging.INFO)
        self._status = status

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.INFO:
            self._status.update(Text(record.getMessage()))
        else:
            self._status.console.print(Text(self.format(record)), soft_wrap=True)


@contextmanager
def progress() -> Iterator[None]:
    """Shows the stage under way on standard error. Off a terminal only warnings are printed."""
    log = logging.getLogger("lfm")
    with Console(stderr=True).status("starting") as status:
        log.addHandler(handler := _Spinner(status))
        log.setLevel(logging.INFO)
        log.propagate = False
        try:
            yield
        finally:
            log.removeHandler(handler)
            log.propagate = True
