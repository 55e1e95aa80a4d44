"""Settings that settle what a raw file leaves ambiguous."""

from pydantic import BaseModel, ConfigDict


class InputSettings(BaseModel):
    """The `input` section of the schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
