"""A TCP server for MRD clients, or for Gadgetron's `<connect>`."""

import contextlib
import logging
import socket
import threading
import time
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from ....config.errors import InputError
from ...wire.framing import CutOff
from ..stream.duplex_socket import DuplexSocket
from ..stream.peers import ClientPeer, Peer
from ..stream.session import Session
from .client_settings import Offer

_log = logging.getLogger(__name__)
_POLL_SECONDS = 0.2
_REFUSAL_SECONDS = 10.0


@dataclass
class _Connection:
    duplex: DuplexSocket
    is_admitted: bool
    thread: threading.Thread = field(init=False)
    is_answered: bool = False
    is_done: bool = False


class Server:
    """Listens from its construction on. Clients that come before `run` wait in the backlog."""

    def __init__(
        self, host: str, port: int, offer: Offer, *, save_raw: Path | None = None, peer: type[Peer] = ClientPeer
    ) -> None:
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server((host, port), family=family)
        except OSError as error:
            raise InputError(f"cannot listen on {host} port {port}: {error.strerror}") from None
        self._listener.settimeout(_POLL_SECONDS)
        self.address: tuple[str, int] = self._listener.getsockname()[:2]
        self._offer = offer
        self._save_raw = save_raw
        self._peer = peer
        self._connections: list[_Connection] = []
        self._numbers = count(1)
        self._is_stopping = False

    def run(self) -> None:
        """Serve until `stop`, then finish the scans that have begun."""
        with self._listener:
            while not self._is_stopping:
                self._accept()
        _log.info("stopping once the running scans are finished")
        while running := [connection for connection in self._connections if not connection.is_done]:
            for connection in running:
                if connection.is_answered or not connection.duplex.has_spoken:
                    connection.duplex.shut_down()
            running[0].thread.join(_POLL_SECONDS)

    def stop(self) -> None:
        """Safe to call from a signal handler."""
        self._is_stopping = True

    def _accept(self) -> None:
        try:
            client, _ = self._listener.accept()
        except TimeoutError:
            return
        except OSError as error:
            _log.warning("cannot accept a connection: %s", error.strerror)
            time.sleep(_POLL_SECONDS)
            return
        limits = self._offer.limits
        self._connections = [connection for connection in self._connections if not connection.is_done]
        admitted = sum(connection.is_admitted for connection in self._connections)
        is_admitted = admitted < limits.connections
        try:
            if not is_admitted and len(self._connections) - admitted >= limits.connections:
                raise ConnectionRefusedError  # a polite refusal takes a thread too
            connection = _Connection(
                DuplexSocket(client, limits.idle_seconds if is_admitted else _REFUSAL_SECONDS), is_admitted
            )
            connection.thread = threading.Thread(target=self._serve, args=(client, connection), daemon=True)
            connection.thread.start()
            self._connections.append(connection)
        except (OSError, RuntimeError):
            client.close()

    def _serve(self, client: socket.socket, connection: _Connection) -> None:
        try:
            with client, contextlib.suppress(CutOff):
                if connection.duplex.wait_for_data():  # port probes say nothing
                    self._converse(connection)
        finally:
            connection.is_done = True

    def _converse(self, connection: _Connection) -> None:
        duplex, is_admitted, limits = connection.duplex, connection.is_admitted, self._offer.limits
        peer = self._peer(duplex.write, f"connection {next(self._numbers)}")
        if is_admitted:
            session = Session(duplex, peer, max_bytes=limits.scan_bytes, save_raw=self._save_raw)
            session.run(self._offer.choose)
        else:
            peer.error(f"the server is busy with its limit of {limits.connections} connections; try again later")
            if peer.must_finish_sending:
                duplex.read_to_end()
        peer.close()
        connection.is_answered = True
        duplex.shut_down(socket.SHUT_WR)
        if is_admitted:
            session.inbox.wait()
            if session.inbox.error is None or isinstance(session.inbox.error, CutOff):
                return
        duplex.discard(limits.scan_bytes)
