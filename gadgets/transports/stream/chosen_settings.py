"""The settings with which one streamed scan is reconstructed and delivered."""

from dataclasses import dataclass

from pydantic import BaseModel

from ....config.loader import apply_overrides
from ....config.settings import Settings
from ....config.validation import validate


class _Delivery(BaseModel):
    preview: bool


@dataclass(frozen=True)
class Choice:
    settings: Settings
    preview: bool = False


def override(base: Choice, values: dict[str, object]) -> Choice:
    settings = {key: value for key, value in values.items() if key != "preview"}
    delivery = validate(_Delivery, {"preview": values.get("preview", base.preview)})
    return Choice(apply_overrides(base.settings, settings), delivery.preview)
