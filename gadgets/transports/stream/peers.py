"""What may be said to each kind of peer. An error in the wrong form aborts a client, or Gadgetron."""

import contextlib
import logging
import threading
from collections.abc import Callable

from ...memory.free import is_allocation_failure
from ...wire.framing import CutOff
from ...wire.stream import CLOSE, Kind, Message, text_message

_log = logging.getLogger(__name__)


class Peer:
    """Tells only the log. Any thread may call it."""

    passed_on: tuple[Kind, ...] = ()
    wants_cut_scans = False
    must_finish_sending = False  # before it is told of an error

    def __init__(self, write: Callable[[bytes], object], label: str) -> None:
        self.label = label
        self.errors: list[str] = []
        self._write = write
        self._lock = threading.Lock()
        self._is_gone = False

    def begin(self, xml: bytes) -> None:
        """Called with the scan's header before the first image."""

    def send(self, message: Message) -> None:
        with self._lock:
            if self._is_gone:
                raise CutOff("the connection was lost")
            try:
                self._write(bytes(message))
                self._is_gone = message.kind == Kind.CLOSE
            except (CutOff, OSError):
                # Part of a message may be out, and nothing after it could be understood.
                self._is_gone = True
                raise

    def note(self, text: str) -> None:
        self._tell(logging.WARNING if text.startswith("warning: ") else logging.INFO, text.removeprefix("warning: "))

    def warn(self, text: str) -> None:
        self._tell(logging.WARNING, text)

    def error(self, text: str) -> None:
        self.errors.append(text)
        self._tell(logging.ERROR, text)

    def close(self) -> None:
        self._send_if_there(CLOSE)

    def _tell(self, level: int, text: str) -> None:
        _log.log(level, "%s: %s", self.label, _one_line(text))

    def _send_if_there(self, message: Message) -> None:
        with contextlib.suppress(CutOff, OSError):
            self.send(message)


class ClientPeer(Peer):
    """The standard clients show text, and die of id 8 or of anything but images."""

    def _tell(self, level: int, text: str) -> None:
        super()._tell(level, text)
        line = f"{logging.getLevelName(level)}: {_one_line(text)}\n"
        self._send_if_there(text_message(Kind.TEXT, line.encode(errors="replace")))


class GadgetronPeer(Peer):
    """Text from a gadget is fatal to Gadgetron, and id 8 ends the scan: so errors go last.

    An error that reaches Gadgetron while it still sends data can crash its connection, and is then lost.
    """

    must_finish_sending = True
    passed_on = (Kind.WAVEFORM, Kind.IMAGE, Kind.IMAGE_ARRAY, Kind.BUCKET)

    def close(self) -> None:
        self.send_errors()
        super().close()

    def send_errors(self) -> None:
        if self.errors:
            text = f"cdl-lambda: {_one_line('; '.join(self.errors))}"
            self._send_if_there(text_message(Kind.ERROR, text.encode(errors="replace")))


def _one_line(text: str) -> str:
    return " ".join(text.split())


def describe(error: Exception) -> str:
    if is_allocation_failure(error):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
