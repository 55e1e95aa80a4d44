"""An MRD stream in, an MRD stream out: the header, the images, close."""

import io
import sys
from typing import BinaryIO

from ...config.errors import InputError
from ...config.settings import Settings
from ..messages.header import repaired_xml
from ..wire.stream import Kind, text_message
from .stream.chosen_settings import Choice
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


def run_pipe(source: BinaryIO, sink: BinaryIO, settings: Settings) -> None:
    """`source` must be unread. After an error the output has no close message, so its reader fails too."""

    def write(data: bytes) -> None:
        sink.write(data)
        sink.flush()

    if isinstance(source, io.BufferedReader):
        # Python aborts at exit if a thread is still waiting on the buffer of sys.stdin.
        source = io.BufferedReader(io.FileIO(source.fileno(), closefd=False))
    peer = _PipePeer(write, "pipe")
    Session(source, peer).run(lambda requests, warn: Choice(settings))
    if peer.errors or not peer.has_begun:
        raise InputError("; ".join(peer.errors) or "the stream holds no scan")
    peer.close()
