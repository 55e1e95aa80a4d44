"""The target of Gadgetron's `<execute name="cdl_lambda.gadgets.transports.gadget" target="reconstruct">`.

The launcher turns a failed import into a clean close, so all that can fail is imported inside the target.
"""

import logging
import os
import struct
import sys
from pathlib import Path
from typing import Any

from .stream.unread_input import read_to_end

_ERROR_ID = 8


def reconstruct(connection: Any) -> None:
    """`connection` is a `gadgetron.external.Connection` that has read config and header. Its launcher sends close."""
    # Our stdout is Gadgetron's, which may carry an MRD stream.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    for library in ("numba", "h5py", "matplotlib", "PIL"):
        logging.getLogger(library).setLevel(logging.WARNING)  # the launcher logs everything at DEBUG
    try:
        _run(connection)
    except Exception as error:
        logging.getLogger(__name__).exception("the gadget could not start")
        text = f"cdl-lambda could not start: {error}".encode(errors="replace")
        read_to_end(connection.socket.socket)
        connection.socket.write(struct.pack("<HQ", _ERROR_ID, len(text)) + text)


def _run(connection: Any) -> None:
    from ...config.loader import load_settings, xml_properties
    from ..wire.stream import Kind, text_message
    from .stream.chosen_settings import Choice, override
    from .stream.duplex_socket import DuplexSocket
    from .stream.peers import GadgetronPeer
    from .stream.session import Session

    # Whoever writes the chain can run any Python here, so paths and the device are theirs to choose.
    values: dict[str, object] = dict(xml_properties(connection.raw_bytes.config))
    save_raw = values.pop("save_raw", None)
    opening = [
        text_message(Kind.CONFIG_TEXT, connection.raw_bytes.config),
        text_message(Kind.HEADER, connection.raw_bytes.header),
    ]
    # The package's own reader spins on a closed socket.
    duplex = DuplexSocket(connection.socket.socket, idle_seconds=None)
    peer = GadgetronPeer(duplex.write, "scan")
    session = Session(duplex, peer, save_raw=Path(str(save_raw)) if save_raw else None, already_read=opening)
    session.run(lambda requests, warn: override(Choice(load_settings()), values))
    peer.send_errors()
