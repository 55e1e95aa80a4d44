"""A socket that is read by one thread while another writes, and that gives up on a silent peer."""

import contextlib
import socket
import time

from ...wire.framing import CutOff
from .unread_input import read_to_end

_BUFFER_BYTES = 1 << 16


class DuplexSocket:
    def __init__(self, connection: socket.socket, idle_seconds: float | None) -> None:
        connection.settimeout(idle_seconds)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self.has_spoken = False
        self._socket = connection
        self._idle_seconds = idle_seconds
        self._last_traffic = time.monotonic()
        self._buffer = bytearray()

    def wait_for_data(self) -> bool:
        """False once the peer has closed."""
        while not self._buffer:
            try:
                chunk = self._socket.recv(_BUFFER_BYTES)
            except OSError as error:
                self._raise_unless_busy(error)
                continue
            if not chunk:
                return False
            self._buffer += chunk
            self.has_spoken = True
            self._last_traffic = time.monotonic()
        return True

    def read(self, size: int) -> bytes:
        """Up to `size` bytes, and none once the peer has closed."""
        self.wait_for_data()
        taken = bytes(self._buffer[:size])
        del self._buffer[:size]
        return taken

    def write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[self._socket.send(rest) :]
                self._last_traffic = time.monotonic()
            except OSError as error:
                self._raise_unless_busy(error)

    def discard(self, limit: int) -> None:
        """Read on until the peer closes. Closing on unread data resets the connection, and loses what we sent."""
        with contextlib.suppress(CutOff):
            while limit > 0 and (chunk := self.read(_BUFFER_BYTES)):
                limit -= len(chunk)

    def read_to_end(self) -> None:
        """Like `discard`, for a peer that stays connected after its close message."""
        buffered, self._buffer = bytes(self._buffer), bytearray()
        read_to_end(self._socket, buffered)

    def shut_down(self, how: int = socket.SHUT_RDWR) -> None:
        """Unlike closing, this wakes a thread that is blocked on the socket."""
        with contextlib.suppress(OSError):
            self._socket.shutdown(how)

    def _raise_unless_busy(self, error: OSError) -> None:
        """Traffic the other way excuses a time-out: a client may send its whole scan before it reads."""
        if self._idle_seconds is None or not isinstance(error, TimeoutError) or error.errno is not None:
            raise CutOff(f"the connection was lost ({error.strerror})") from None
        if time.monotonic() - self._last_traffic >= self._idle_seconds:
            raise CutOff(f"the connection was idle for {self._idle_seconds:g} s") from None
