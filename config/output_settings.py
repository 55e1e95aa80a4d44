"""Settings for how images are written and sent."""

from pydantic import BaseModel, ConfigDict


class OutputSettings(BaseModel):
    """The `output` section of the schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
