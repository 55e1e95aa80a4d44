"""The values of the setting `clean`."""

import re
from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator

Step = Literal[
    "padding",
    "centre",
    "channels",
    "sensors",
    "first-samples",
    "spikes",
    "bursts",
    "offset",
    "tone",
    "hum",
    "averages",
    "ghost",
    "clipping",
    "wrap",
    "image",
    "noise",
    "lines",
]
STEPS: tuple[Step, ...] = get_args(Step)

_SWITCHES = dict.fromkeys(("true", "yes", "on", "1", "all"), True) | dict.fromkeys(
    ("false", "no", "off", "0", "none"), False
)


def _from_text(value: object) -> object:
    """Flags and XML properties give a list as text: `spikes,tone`."""
    if isinstance(value, str) and value.strip():
        value = re.findall(r"[^\s,\[\]()'\"]+", value)
        if len(value) == 1 and value[0].lower() in _SWITCHES:
            return _SWITCHES[value[0].lower()]
    if isinstance(value, list | tuple):
        # `input.center` has the other spelling.
        return [str(word).lower().replace("_", "-").replace("center", "centre") for word in value]
    return value


Clean = Annotated[tuple[Step, ...] | bool, BeforeValidator(_from_text)]


def chosen_steps(clean: tuple[Step, ...] | bool) -> frozenset[Step]:
    return frozenset(STEPS if clean is True else clean or ())
