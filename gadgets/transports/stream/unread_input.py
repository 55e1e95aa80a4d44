"""Reading what Gadgetron still sends, when it can no longer be told into messages.

An error that reaches Gadgetron while it sends data can crash its connection. Only the standard library is used here,
because the gadget needs this when an import has failed.
"""

import contextlib
import socket

_CLOSE = b"\x04\x00"
_SECONDS_AFTER_CLOSE = 0.5  # samples can look like the close message, but more follow them at once
_SECONDS_BETWEEN_LINES = 30.0


def read_to_end(connection: socket.socket, buffered: bytes = b"") -> None:
    """Discard the input until it falls silent after a close message, or for long enough that no data flow."""
    usual_timeout, last = connection.gettimeout(), buffered
    with contextlib.suppress(OSError):
        try:
            while True:
                connection.settimeout(_SECONDS_AFTER_CLOSE if last.endswith(_CLOSE) else _SECONDS_BETWEEN_LINES)
                if not (chunk := connection.recv(1 << 16)):
                    return
                last = last[-1:] + chunk
        finally:
            connection.settimeout(usual_timeout)
