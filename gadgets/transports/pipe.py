"""An MRD stream in, an MRD stream out: the header, the images, close. MRD 2 is read too, and answered in MRD 1."""

import io
import sys
from typing import BinaryIO

from ...config.errors import InputError
from ...config.settings import Settings
from ..chain import prepare
from ..messages import RawScan
from ..messages.header import repaired_xml
from ..readers.arrays.to_kspace import array_scan
from ..readers.generic.mrd2 import read_mrd2
from ..wire.framing import Readable
from ..wire.mrd2.stream import NotMrd2, open_stream
from ..wire.stream import Kind, text_message
from .stream.chosen_settings import Choice
from .stream.delivery import Delivery
from .stream.peers import Peer
from .stream.session import Session


class _PipePeer(Peer):
    wants_cut_scans = True
    has_begun = False

    def begin(self, xml: bytes) -> None:
        self.send(text_message(Kind.HEADER, repaired_xml(xml)))
        self.has_begun = True

    def note(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def error(self, text: str) -> None:
        self.errors.append(text)


class _Rewound:
    """A stream with the bytes that were read from it put back."""

    def __init__(self, start: bytes, rest: Readable) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def read(self, size: int, /) -> bytes:
        return self._start.read(size) or self._rest.read(size)


def run_pipe(source: BinaryIO, sink: BinaryIO, settings: Settings) -> None:
    """`source` must be unread. After an error the output has no close message, so its reader fails too."""

    def write(data: bytes) -> None:
        sink.write(data)
        sink.flush()

    if isinstance(source, io.BufferedReader):
        # Python aborts at exit if a thread is still waiting on the buffer of sys.stdin.
        source = io.BufferedReader(io.FileIO(source.fileno(), closefd=False))
    peer = _PipePeer(write, "pipe")
    start = bytes(source.read(2))
    if _may_be_mrd2(start):
        _run_mrd2(_Rewound(start, source), peer, settings)
    else:
        Session(_Rewound(start, source), peer).run(lambda requests, warn: Choice(settings))
    if peer.errors or not peer.has_begun:
        raise InputError("; ".join(peer.errors) or "the stream holds no scan")
    peer.close()


def _may_be_mrd2(start: bytes) -> bool:
    """It starts with text, its own or a container's. No message id of MRD 1 reads as text."""
    return len(start) == 2 and all(byte in b"\t\n\r\x1b" or 32 <= byte < 127 for byte in start)


def _run_mrd2(source: Readable, peer: Peer, settings: Settings) -> None:
    try:
        stream = open_stream(source, peer.note)
    except NotMrd2:
        raise InputError("this is not an MRD stream of version 1 or 2") from None
    part = read_mrd2(stream, peer.note, lambda cut: peer.error(f"the images may be incomplete: {cut}"))
    scan = part if isinstance(part, RawScan) else array_scan(part, settings.input, peer.note)
    peer.begin(scan.xml)
    Delivery(Choice(settings), peer).run(prepare(scan, settings, peer.note, use="plain"))
