"""Exit with 0 if an MRD server on this machine answers a version query. The one argument is its port."""

import socket
import struct
import sys

QUERY = b"gadgetron::version"
RESPONSE, TEXT = b"\x07\x00", b"\x05\x00"  # a server at its connection limit answers with text, and is healthy

try:
    with socket.create_connection(("127.0.0.1", int(sys.argv[1])), timeout=10) as server:
        server.sendall(struct.pack("<HQQQ", 6, 0, 1, len(QUERY)) + QUERY + struct.pack("<H", 4))
        answer = server.makefile("rb").read()
except OSError as error:
    sys.exit(f"no answer: {error}")
sys.exit(0 if answer.startswith((RESPONSE, TEXT)) else "the answer is not MRD")
