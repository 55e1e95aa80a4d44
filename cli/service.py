"""What the commands that run until they are stopped have in common."""

import logging
import signal
from collections.abc import Callable


def start_logging() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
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
