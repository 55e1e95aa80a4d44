"""Settings that settle what a raw file leaves ambiguous."""

import re
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from .orientation import Orientation

AXIS_LETTERS = {
    "x": "readout",
    "y": "phase",
    "z": "partition",
    "s": "slice",
    "c": "coil",
    "a": "average",
    "e": "contrast",
    "r": "repetition",
    "p": "real and imaginary part",
}

Size = Annotated[int, Field(ge=1)]
Index = Annotated[int, Field(ge=0, le=65_535)]
Length = Annotated[float, Field(gt=0)]
FlagName = Literal["noise", "reverse", "navigator", "phase-correction", "dummy"]
Join = Literal["channels", "averages", "parts", "shifted"]
CounterName = Literal["contrast", "phase", "repetition", "set"]
SHORTEST_DWELL_US = 0.05  # a smaller number is in seconds or milliseconds


def magnet_directions(axes: str) -> list[list[float]]:
    """The unit vectors of a text such as `-zyx`."""
    signed = re.findall(r"(-?)([xyz])", axes)
    return [[(-1.0 if sign else 1.0) * (letter == one) for one in "xyz"] for sign, letter in signed]


class InputSettings(BaseModel):
    """The `input` section of the schema. By default everything is worked out from the file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    key: str | None = Field(default=None, description="The HDF5 group, HDF5 dataset or MATLAB variable to read.")
    axes: str | None = Field(default=None, description="One letter per axis of an array, such as `xysc`.")
    join: Join | None = Field(default=None, description="What several files or variables are of one scan.")
    transformed: str | None = Field(
        default=None, description="The axes of an array that are in image space already, such as `x`; or `none`."
    )
    field_of_view: tuple[Length, Length, Length] | None = Field(
        default=None, description="Readout, phase, and slice or slab extent of the image, in mm."
    )
    readout_oversampling: float | None = Field(
        default=None, ge=1, le=64, description="Factor to remove; 1 keeps it all."
    )
    matrix: tuple[Size, Size, Size] | None = Field(
        default=None, description="Encoded matrix, with readout oversampling."
    )
    center: tuple[Index, Index, Index] | None = Field(
        default=None,
        description="The sample (after discards), line counter and partition counter at the centre of k-space.",
    )
    slice_counter: Literal["auto", "slices", "partitions"] = Field(default="auto", description="What `slice` counts.")
    merge_counters: tuple[CounterName, ...] | None = Field(
        default=None, description="Counters that do not separate images."
    )
    discards: Literal["auto", "apply", "ignore"] = Field(
        default="auto", description="Whether to cut the discard samples."
    )
    ignore_flags: tuple[FlagName, ...] = Field(default=(), description="Flags that the console sets wrongly.")
    encoding_space: Index | None = Field(default=None, description="The encoding space to reconstruct.")
    trajectory: Literal["auto", "cartesian"] = Field(
        default="auto", description="`cartesian` skips the trajectory checks."
    )
    channels: tuple[Index, ...] | None = Field(default=None, description="The imaging channels, counted from 0.")
    sensors: tuple[Index, ...] | None = Field(
        default=None, description="The channels that only sense interference, counted from 0."
    )
    shift: tuple[float, float, float] | None = Field(
        default=None, description="Move the image along readout, phase and partition, in fields of view."
    )
    orientation: Orientation | None = Field(
        default=None, description="The patient directions of readout, phase and slice, such as `PLS`."
    )
    dwell_us: float | None = Field(
        default=None, ge=SHORTEST_DWELL_US, le=100_000, description="The time between two stored samples, in µs."
    )
    echo_shift_us: float | None = Field(
        default=None, description="With `join=shifted`: how much later the second scan's readout comes, in µs."
    )
    magnet_axes: str | None = Field(
        default=None, description="The magnet's axes along readout, phase and partition, such as `zyx` or `-zyx`."
    )

    @field_validator("echo_shift_us")
    @classmethod
    def _check_echo_shift(cls, shift: float | None) -> float | None:
        if shift is not None and not 1 <= abs(shift) <= 1e6:
            raise ValueError("it is in µs, and its size must be from 1 to 1000000")
        return shift

    @field_validator("magnet_axes")
    @classmethod
    def _check_magnet_axes(cls, axes: str | None) -> str | None:
        if axes is not None and not (re.fullmatch(r"([-+]?[xyz]){3}", axes) and set("xyz") <= set(axes)):
            raise ValueError("needs each of the letters x, y and z once, with a minus before any that runs backwards")
        return axes

    @field_validator("channels", "sensors", mode="before")
    @classmethod
    def _list_one_number(cls, value: object) -> object:
        return [value] if isinstance(value, int) and not isinstance(value, bool) else value

    @field_validator(
        "field_of_view",
        "matrix",
        "center",
        "merge_counters",
        "ignore_flags",
        "channels",
        "sensors",
        "shift",
        mode="before",
    )
    @classmethod
    def _split_text(cls, value: object) -> object:
        """Flags and XML properties give a list as text: `250,250,10`, or `none` for the empty one."""
        if isinstance(value, str):
            return [word for word in re.findall(r"[^\s,\[\]()'\"]+", value) if word != "none"]
        return value

    @field_validator("axes")
    @classmethod
    def _check_axes(cls, axes: str | None) -> str | None:
        if axes is not None and not ({"x", "y"} <= set(axes) <= set(AXIS_LETTERS) and len(set(axes)) == len(axes)):
            letters = ", ".join(f"{letter} {name}" for letter, name in AXIS_LETTERS.items())
            raise ValueError(f"needs x and y, and each letter at most once ({letters})")
        return axes

    @field_validator("transformed")
    @classmethod
    def _check_transformed(cls, axes: str | None) -> str | None:
        if axes not in (None, "none") and not (axes and set(axes) <= set("xyz") and len(set(axes)) == len(axes)):
            raise ValueError("needs some of the letters x, y and z, or none")
        return axes
