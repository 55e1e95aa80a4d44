"""`cdl-lambda marge`: answer MaRGE's denoise button."""

from pathlib import Path
from typing import Annotated

import typer

from . import options
from .setting_flags import Config, Flags, with_setting_flags
from .terminal import say


@with_setting_flags()
def marge(
    request: Annotated[Path, typer.Argument(metavar="IN", help="The MRD 2 file that MaRGE wrote.")],
    reply: Annotated[Path, typer.Argument(metavar="OUT", help="The MRD 2 file that MaRGE will read.")],
    *,
    config: Config = None,
    flags: Flags,
    assignments: options.Assignments = None,
) -> None:
    """Answer MaRGE's denoise button.

    The reply is one image on the measured matrix, so --upsample and --lambda-maps have no effect.

    \b
    Examples:
      cdl-lambda marge mrd/scan.mrd mrd_ia/scan_ia.mrd
      cdl-lambda marge mrd/scan.mrd mrd_ia/scan_ia.mrd --field-map b0_maps/fits
    """
    from ..gadgets.transports.marge import answer, remove_old_reply

    request, reply = request.expanduser(), reply.expanduser()
    remove_old_reply(request, reply)
    answer(request, reply, options.settings_from(config, assignments, **flags), say)
    say(f"wrote {reply}")
