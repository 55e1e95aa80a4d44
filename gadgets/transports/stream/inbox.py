"""Reads a peer on a thread of its own, so that the peer never waits for the reconstruction."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain

from ....config.errors import InputError
from ...wire.framing import MAX_MESSAGE_BYTES, CutOff, Readable
from ...wire.stream import CLOSE, Message, read_messages
from .raw_saver import RawSaver

_BATCH = 256
# Counted against the size of the scan, since a flood of empty messages takes memory too.
_MESSAGE_OVERHEAD_BYTES = 256


class Inbox:
    def __init__(
        self, stream: Readable, max_bytes: float, saver: RawSaver | None = None, already_read: Iterable[Message] = ()
    ) -> None:
        self.error: Exception | None = None  # why reading stopped short of the close message
        self._waiting: deque[Message] = deque()
        self._changed = threading.Condition()
        self._wanted = True
        self._ended = False
        self._thread = threading.Thread(target=self._read, args=(stream, max_bytes, saver, already_read), daemon=True)
        self._thread.start()

    def batches(self) -> Iterator[list[Message]]:
        """Whatever has arrived, as soon as it has. Ends with the stream: `error` tells how."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._ended or not self._wanted)
                if not self._wanted:
                    raise CutOff("the scan was given up")
                batch = [self._waiting.popleft() for _ in range(min(_BATCH, len(self._waiting)))]
            if not batch:
                return
            yield batch

    def give_up(self) -> None:
        """From now on messages are only saved."""
        with self._changed:
            self._wanted = False
            self._waiting.clear()
            self._changed.notify_all()

    def wait(self) -> None:
        self._thread.join()

    def _read(
        self, stream: Readable, max_bytes: float, saver: RawSaver | None, already_read: Iterable[Message]
    ) -> None:
        size = 0
        try:
            for message in chain(already_read, read_messages(stream, int(min(max_bytes, MAX_MESSAGE_BYTES)))):
                size += len(message.body) + _MESSAGE_OVERHEAD_BYTES
                if size > max_bytes:
                    raise InputError(f"the scan is larger than this server's limit of {max_bytes / 2**20:g} MB")
                if saver:
                    saver.write(message)
                with self._changed:
                    if self._wanted:
                        self._waiting.append(message)
                        self._changed.notify_all()
            if saver:
                saver.write(CLOSE)
        except Exception as error:
            self.error = error
        finally:
            if saver:
                saver.close()
            with self._changed:
                self._ended = True
                self._changed.notify_all()
