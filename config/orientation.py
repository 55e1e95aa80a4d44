"""The values of the setting `input.orientation`: three letters, each the side of the patient that an axis runs to."""

from typing import Annotated

from pydantic import AfterValidator

SIDES = {  # as LPS vectors
    "L": (1.0, 0.0, 0.0),
    "R": (-1.0, 0.0, 0.0),
    "P": (0.0, 1.0, 0.0),
    "A": (0.0, -1.0, 0.0),
    "S": (0.0, 0.0, 1.0),
    "I": (0.0, 0.0, -1.0),
}
# With this prefix the letters are for the file's x, y and z, and without it for readout, phase and slice.
SCANNER_AXES = "xyz:"
_HEAD_AND_FEET = str.maketrans("HF", "SI")


def _checked(text: str) -> str:
    prefix = SCANNER_AXES if text.lower().startswith(SCANNER_AXES) else ""
    letters = text[len(prefix) :].strip().upper().translate(_HEAD_AND_FEET)
    if len(letters) != 3 or not all(set(letters) & set(pair) for pair in ("LR", "PA", "SI")):
        raise ValueError(
            "give the sides of the patient that readout, phase and slice run to, such as PLS: "
            "one of L or R, one of P or A, and one of S or I"
        )
    return prefix + letters


Orientation = Annotated[str, AfterValidator(_checked)]
