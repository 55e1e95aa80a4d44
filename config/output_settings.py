"""Settings for how images are written and sent."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class OutputSettings(BaseModel):
    """The `output` section of the schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    pixels: Literal["float32", "uint16"] = Field(
        default="float32", description="The values of MRD and NIfTI images. `uint16` has one scale for a series."
    )
    dicom_folder: bool = Field(
        default=True, description="False puts the files of NAME.dcm beside that path, as NAME-<series>-<image>.dcm."
    )


USUAL_OUTPUT = OutputSettings()
