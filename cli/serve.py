"""`cdl-lambda serve`: an MRD server, or a gadget that Gadgetron connects to."""

import ipaddress
import logging
from pathlib import Path
from typing import Annotated

import typer

from ..config.errors import InputError
from ..gadgets.transports.server.client_limits import Limits
from . import options
from .service import start_logging, stop_on_signal
from .setting_flags import Config, Flags, with_setting_flags

SERVER_PORT, GADGET_PORT = 9002, 18000
LOOPBACK = "127.0.0.1"

_log = logging.getLogger(__name__)


@with_setting_flags()
def serve(
    *,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address to listen on. MRD has no authentication.")
    ] = LOOPBACK,
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            metavar="N",
            help=f"0 picks a free port.  [default: {SERVER_PORT}, or {GADGET_PORT} with --gadget]",
        ),
    ] = None,
    gadget: Annotated[bool, typer.Option("--gadget", help="Answer Gadgetron's <connect>, not MRD clients.")] = False,
    save_raw: Annotated[Path | None, typer.Option(metavar="DIR", help="Save each scan here as it arrives.")] = None,
    dictionaries: Annotated[
        Path | None,
        typer.Option(metavar="DIR", exists=True, file_okay=False, help="Offer the dictionaries in this folder too."),
    ] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Send a zero-filled series first.")] = False,
    config: Config = None,
    flags: Flags,
    assignments: options.Assignments = None,
    max_connections: Annotated[
        int, typer.Option(min=1, metavar="N", help="The most scans at once.")
    ] = Limits.connections,
    max_scan_mb: Annotated[
        int, typer.Option(min=1, metavar="MB", help="The largest scan to accept.")
    ] = Limits.scan_megabytes,
    max_iterations: Annotated[
        int, typer.Option(min=1, metavar="N", help="The most iterations that a client may ask for.")
    ] = Limits.iterations,
    idle_timeout: Annotated[
        int, typer.Option(min=1, max=10**6, metavar="SECONDS", help="Drop a client that is silent for this long.")
    ] = int(Limits.idle_seconds),
) -> None:
    """Reconstruct scans that arrive over TCP.

    The settings given here are the server's own. A client may ask for others.

    \b
    Examples:
      cdl-lambda serve
      cdl-lambda serve --port 9010 --save-raw raw --preview --strength 1.2
    """
    settings = options.settings_from(config, assignments, **flags)
    if not host:
        raise InputError("--host is empty; 0.0.0.0 listens on every interface")
    if save_raw:
        from ..gadgets.writers.atomic import check_writable

        check_writable(save_raw / "scan.mrd", overwrite=True)

    from ..gadgets.transports.server.client_settings import Offer
    from ..gadgets.transports.server.tcp_server import Server
    from ..gadgets.transports.stream.chosen_settings import Choice
    from ..gadgets.transports.stream.delivery import warm_up
    from ..gadgets.transports.stream.peers import ClientPeer, GadgetronPeer

    start_logging()
    limits = Limits(max_connections, idle_timeout, max_scan_mb, max_iterations)
    usual_port, peer = (GADGET_PORT, GadgetronPeer) if gadget else (SERVER_PORT, ClientPeer)
    offer = Offer(Choice(settings, preview), dictionaries, limits)
    server = Server(host, usual_port if port is None else port, offer, save_raw=save_raw, peer=peer)
    stop_on_signal(server.stop)
    warm_up(settings)
    if not ipaddress.ip_address(server.address[0]).is_loopback:
        _log.warning("MRD has no authentication or encryption: anyone who can reach this port can use the server")
    _log.info("listening on %s port %d", *server.address)
    server.run()
