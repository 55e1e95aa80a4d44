"""Images on their way to a peer: numbered into MRD series, each series with one scale."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from enum import Enum

from ....config.output_settings import OutputSettings
from ...messages import Image
from ...wire.stream import image_message
from ...writers.mrd_image import to_mrd
from ...writers.scale import Scale
from ...writers.series import FIRST_MAP_SERIES, series_key
from .peers import Peer

PREVIEW_DESCRIPTION = "Zero-filled preview"


class Role(Enum):
    """The first series number, and the series description."""

    RESULT = 1, None
    PREVIEW = 1001, PREVIEW_DESCRIPTION
    FALLBACK = 2001, "Zero-filled FALLBACK, CDL-Lambda failed"
    MAP = FIRST_MAP_SERIES, None


_INTERLEAVED_ROLES = 3


class Outbox:
    """For one thread. Float images leave slab by slab. 16-bit ones wait for `flush`: any slice may be the brightest."""

    def __init__(self, peer: Peer, output: OutputSettings) -> None:
        self._peer = peer
        self._is_16_bit = output.pixels == "uint16"
        self._series: dict[Role, dict[tuple, int]] = {role: {} for role in Role}
        self._waiting: list[tuple[int, Role, Image]] = []
        self._whites: dict[int, float] = {}
        self.sent: Counter[int] = Counter()

    def add_slab(self, images: Iterable[tuple[Role, Image]]) -> None:
        for role, image in images:
            self._waiting.append((self._series_number(role, image), role, replace(image, filters=())))
        if not self._is_16_bit:
            self.flush()

    def flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        by_series: dict[int, list[Image]] = {}
        for series, _, image in waiting:
            by_series.setdefault(series, []).append(image)
        scales = {series: self._scale(series, images) for series, images in by_series.items()}
        for series, role, image in waiting:
            self.sent[series] += 1
            mrd = to_mrd(image, series=series, index=self.sent[series], description=role.value[1], scale=scales[series])
            self._peer.send(image_message(mrd))

    def _scale(self, series: int, images: list[Image]) -> Scale:
        """The window of a series never narrows, so that an empty slice after bright ones stays dark."""
        scale = Scale.of(images, self._is_16_bit)
        if any(image.pixels.any() for image in images):
            self._whites[series] = max(scale.white, self._whites.get(series, 0))
        return replace(scale, white=self._whites.get(series, scale.white))

    def _series_number(self, role: Role, image: Image) -> int:
        numbers, key = self._series[role], series_key(image)
        if key not in numbers:
            # Each role numbers within its own thousands, however many series there are.
            thousands, rest = divmod(len(numbers), 1000)
            numbers[key] = role.value[0] + 1000 * (1 if role is Role.MAP else _INTERLEAVED_ROLES) * thousands + rest
        return numbers[key]
