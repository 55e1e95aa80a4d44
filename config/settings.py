"""The one schema for presets, YAML files, XML properties, JSON parameters and flags."""

import re
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from .cleaning_settings import Clean
from .input_settings import InputSettings
from .model_header import stated_architecture
from .output_settings import OutputSettings

_UNSTATED_ITERATIONS = 16  # as in `Architecture`, which cannot be imported without torch


def means_off(value: object) -> bool:
    return str(value).strip().lower() in ("", "none", "null", "off", "false")


class Settings(BaseModel):
    """How to reconstruct. The defaults are the `default` preset."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    version: Literal[1] = Field(default=1, description="Format version of the config.")
    method: Literal["cdl", "zero-filled"] = Field(default="cdl", description="CDL-Λ, or the plain inverse FFT.")
    model: str = Field(default="default", min_length=1, description="A shipped model's name, or a file.")
    dictionary: str = Field(default="default", min_length=1, description="A shipped dictionary's name, or a file.")
    upsample: int = Field(
        default=2, ge=1, le=4, description="Image pixels per measured sample, along each in-plane axis."
    )
    strength: float = Field(default=1.0, ge=0, le=100, description="Factor on Λ. More is smoother.")
    keep_noise: float = Field(
        default=0.0, ge=0, le=1, description="Share of the removed part to put back. It keeps faint detail, and noise."
    )
    iterations: int = Field(
        default=6,
        ge=1,
        le=10_000,
        description="FISTA iterations. If not given, the model's own.",
    )
    keep_filters: int = Field(default=0, ge=0, description="How many filters to use. 0 is all.")
    adapt: bool = Field(default=False, description="Tune the dictionary on the scan itself.")
    lambda_maps: int = Field(default=0, ge=0, le=32, description="Extra series: the Λ-maps of this many filters.")
    clean: Clean = Field(
        default=True, description="Remove interference and scanner faults: true, false or a list of steps."
    )
    field_map: str | None = Field(
        default=None,
        description="Correct distortion with this saved field map, MaRGE fit or folder of fits; or `none`.",
    )
    solve_3d: bool = Field(default=True, description="Solve a slab as one volume, if the model can.")
    adjacent_slices: bool = Field(default=False, description="Separate 2D slices touch, so solve them as one volume.")
    workers: int = Field(default=0, ge=0, le=1024, description="Threads that reconstruct. 0 is one for each core.")
    memory_mb: int = Field(default=0, ge=0, le=2**30, description="The memory to plan for, in MB. 0 is what is free.")
    device: str = Field(default="cpu", description="`cpu`, `cuda`, `cuda:N` or `mps`.")
    input: InputSettings = InputSettings()
    output: OutputSettings = OutputSettings()

    @field_validator("field_map")
    @classmethod
    def _no_field_map(cls, path: str | None) -> str | None:
        return None if means_off(path) else path

    @field_validator("device")
    @classmethod
    def _known_device(cls, device: str) -> str:
        if not re.fullmatch(r"cpu|mps|cuda(:[0-9]+)?", device.lower()):
            raise ValueError("choose from cpu, cuda, cuda:N, mps")
        return device.lower()

    @model_validator(mode="after")
    def _iterations_of_the_model(self) -> "Settings":
        """The key stays unset, so that it follows a later choice of the model."""
        if "iterations" not in self.model_fields_set:
            stated = stated_architecture(self.model).get("iterations")
            vars(self)["iterations"] = stated if isinstance(stated, int) else _UNSTATED_ITERATIONS
        return self
