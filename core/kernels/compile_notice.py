"""Log that the loops are being compiled, which is a long silence otherwise. Loading them from the cache is not."""

import logging

from numba.core import event

_log = logging.getLogger(__name__)
_NO_CACHE = "to keep it for later runs, set NUMBA_CACHE_DIR to a folder that can be written"


class CompileNotice(event.Listener):
    """Speaks once in a process. numba holds its compiler lock while it calls this."""

    def __init__(self) -> None:
        self._has_spoken = False

    def on_start(self, started: event.Event) -> None:
        loop = started.data["dispatcher"]
        module = loop.py_func.__module__ or ""
        if module.startswith(f"{__package__}.") and not self._has_spoken:  # the caller's program may use numba too
            self._has_spoken = True
            outlook = "later runs reuse it" if loop.stats.cache_path else _NO_CACHE
            _log.info("compiling the solver for this CPU, which takes up to about 30 s; %s", outlook)

    def on_end(self, ended: event.Event) -> None:
        pass


def announce_compiling() -> None:
    event.register("numba:compile", CompileNotice())
