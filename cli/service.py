"""What the commands that run until they are stopped have in common."""

import logging
import signal
from collections.abc import Callable

from ..config.printable import printable


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(handlers=[handler])
    logging.getLogger("cdl_lambda").setLevel(logging.INFO)


def stop_on_signal(stop: Callable[[], None]) -> None:
    """The first SIGTERM or Ctrl-C calls `stop`. The second ends the process at once."""
    signals = (signal.SIGTERM, signal.SIGINT)

    def handle(*_: object) -> None:
        for number in signals:
            signal.signal(number, signal.SIG_DFL)
        stop()

    for number in signals:
        signal.signal(number, handle)
