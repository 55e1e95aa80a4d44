"""One scan from one peer: every streaming transport is this, with its own `Peer`."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version
from itertools import chain
from pathlib import Path

from ....config.errors import InputError
from ...chain import prepare
from ...messages import Acquisitions, KSpace, RawScan
from ...wire.framing import CutOff, Readable
from ...wire.stream import K_SPACE_KINDS, Kind, Message, decode_acquisitions, response_message
from .chosen_settings import Choice
from .delivery import Delivery
from .duplex_socket import DuplexSocket
from .inbox import Inbox
from .peers import Peer, describe
from .raw_saver import RawSaver
from .requested_settings import holds_parameters

Choose = Callable[[list[Message], Callable[[str], None]], Choice]

_log = logging.getLogger(__name__)
_CONFIG_KINDS = (Kind.CONFIG_NAME, Kind.CONFIG_TEXT)
_OPENING_KINDS = (*_CONFIG_KINDS, Kind.HEADER, Kind.TEXT, Kind.QUERY)
_ABOUT_QUERIES = (b"gadgetron::version", b"gadgetron::info")


class Session:
    """Reading starts at once. The caller closes the peer after `run`."""

    def __init__(
        self,
        stream: Readable,
        peer: Peer,
        *,
        max_bytes: float = math.inf,
        save_raw: Path | None = None,
        already_read: Iterable[Message] = (),
    ) -> None:
        self._stream = stream
        self._peer = peer
        self._max_bytes = max_bytes
        self._saver = RawSaver(save_raw, peer.warn) if save_raw else None
        self._requests: list[Message] = []
        self._xml: bytes | None = None
        self._has_lines = False
        self.inbox = Inbox(stream, max_bytes, self._saver, already_read)

    def run(self, choose: Choose) -> None:
        """Never raises for a fault of the scan: the peer is told."""
        try:
            self._reconstruct(choose)
        except Exception as error:
            if not isinstance(error, InputError | OSError):
                _log.exception("%s: unexpected failure", self._peer.label)
            self._peer.error(describe(error))
        finally:
            self.inbox.give_up()
        if self._peer.must_finish_sending:
            self._read_to_end()
        if self._saver:
            # A client stops sending when it sees our close, so that waits until the whole scan is on disk.
            self.inbox.wait()
            if self._saver.name:
                self._peer.note(f"the raw data are saved as {self._saver.name}")

    def _read_to_end(self) -> None:
        self.inbox.wait()
        stopped_early = self.inbox.error is not None and not isinstance(self.inbox.error, CutOff)
        if stopped_early and isinstance(self._stream, DuplexSocket):
            self._stream.read_to_end()

    def _reconstruct(self, choose: Choose) -> None:
        batches = self._batches()
        first_data = self._read_opening(batches)
        if not first_data and self._xml is None:
            return  # only a query, or the C++ client's question about noise dependencies
        started = time.monotonic()
        choice = choose(self._requests, self._peer.warn)
        lines = self._lines(chain([first_data], batches))
        scan = RawScan(self._xml or b"", lines, was_cut_off=lambda: isinstance(self.inbox.error, CutOff))
        self._peer.begin(scan.xml)
        delivery = Delivery(choice, self._peer)
        # A scan that is too large for the solver still gets its zero-filled fallback.
        delivery.run(prepare(scan, choice.settings, self._peer.note, self._within_limit, use="plain"))
        _log.info("%s: sent %d images in %.1f s", self._peer.label, delivery.image_count, time.monotonic() - started)

    def _batches(self) -> Iterator[list[Message]]:
        yield from self.inbox.batches()
        if isinstance(self.inbox.error, CutOff) and self._peer.wants_cut_scans and self._has_lines:
            self._peer.error(f"the images may be incomplete: {self.inbox.error}")
        elif self.inbox.error:
            raise self.inbox.error

    def _read_opening(self, batches: Iterator[list[Message]]) -> list[Message]:
        """Take in what comes before the data, and return the rest of the batch."""
        for batch in batches:
            for index, message in enumerate(batch):
                if message.kind not in _OPENING_KINDS:
                    return batch[index:]
                if message.kind == Kind.QUERY:
                    self._answer(message)
                elif message.kind != Kind.HEADER:
                    self._requests.append(message)
                elif self._xml is None:
                    self._xml = message.text
                else:
                    raise InputError("the stream holds a second header")
        return []

    def _lines(self, batches: Iterable[list[Message]]) -> Iterator[Acquisitions]:
        for batch in batches:
            for message in batch:
                if message.kind in K_SPACE_KINDS:
                    self._has_lines = True
                elif message.kind in self._peer.passed_on:
                    self._peer.send(message)
                elif message.kind == Kind.QUERY:
                    self._answer(message)
                elif message.kind in (*_CONFIG_KINDS, Kind.HEADER) or (
                    message.kind == Kind.TEXT and holds_parameters(message)
                ):
                    raise InputError("a config, header or parameters came after the data began")
            yield from decode_acquisitions(batch)
        if not self._has_lines:
            raise InputError("the scan holds no acquisitions")

    def _within_limit(self, kspaces: Iterable[KSpace]) -> Iterator[KSpace]:
        """A few lines can claim a huge matrix."""
        size = 0
        for kspace in kspaces:
            size += kspace.data.nbytes
            if size > self._max_bytes:
                raise InputError(
                    f"the sorted scan is larger than this server's limit of {self._max_bytes / 2**20:g} MB"
                )
            yield kspace

    def _answer(self, query: Message) -> None:
        if query.text == b"ismrmrd::version":
            answer = version("ismrmrd")
        else:
            answer = f"cdl-lambda {version('cdl-lambda')}" if query.text in _ABOUT_QUERIES else "Unknown query"
        self._peer.send(response_message(query, answer.encode()))
