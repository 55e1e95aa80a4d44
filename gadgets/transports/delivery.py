"""The chain's images as numbered MRD series, with a preview before them and a fallback in their place."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from enum import Enum

import numpy as np

from ...config.settings import Settings
from ..chain import last_stage
from ..messages import Geometry, Image, KSpace
from ..recon.checking import ScanWarnings
from ..recon.read_ahead import read_ahead
from ..wire.stream import image_message
from ..writers.lambda_series import map_images
from ..writers.mrd_image import to_mrd
from ..writers.series import FIRST_MAP_SERIES, series_key
from .offer import Choice
from .peers import Peer, describe
from .received import PREVIEW_DESCRIPTION


class Role(Enum):
    """The first series number, and the series description."""

    RESULT = 1, None
    PREVIEW = 1001, PREVIEW_DESCRIPTION
    FALLBACK = 2001, "Zero-filled FALLBACK, CDL-Lambda failed"
    MAP = FIRST_MAP_SERIES, None


_INTERLEAVED_ROLES = 3


class Delivery:
    def __init__(self, choice: Choice, peer: Peer) -> None:
        self._choice = choice
        self._peer = peer
        self._plain = last_stage(choice.settings.model_copy(update={"method": "zero-filled"}))
        self._series: dict[Role, dict[tuple, int]] = {role: {} for role in Role}
        self._sent: Counter[int] = Counter()

    @property
    def image_count(self) -> int:
        return self._sent.total()

    def run(self, kspaces: Iterable[KSpace]) -> None:
        settings = self._choice.settings
        if settings.method == "zero-filled":
            self._send_all(Role.RESULT, self._plain.images(kspaces))
            return
        try:
            gadget = last_stage(settings, self._peer.note)
        except Exception as error:
            self._announce_fallback(error)
            self._send_all(Role.FALLBACK, self._plain.images(kspaces))
            return
        if self._choice.preview:
            # Previews run ahead without bound, or they would wait for the slices before them.
            kspaces = read_ahead(self._previewed(kspaces), sys.maxsize)
        warnings = ScanWarnings()
        with closing(gadget.each(kspaces)) as results:
            for kspace, images in results:
                for role, image in self._or_fallback(kspace, images):
                    self._send(role, image)
                    self._send_all(Role.MAP, map_images(image, settings.lambda_maps))
                    for warning in warnings.new_in(image):
                        self._peer.warn(warning)

    def _previewed(self, kspaces: Iterable[KSpace]) -> Iterator[KSpace]:
        for kspace in kspaces:
            self._send_all(Role.PREVIEW, self._plain(kspace))
            yield kspace

    def _or_fallback(self, kspace: KSpace, images: Iterator[Image]) -> Iterator[tuple[Role, Image]]:
        try:
            for image in images:
                if not np.isfinite(image.pixels).all():
                    raise FloatingPointError("the image has pixels that are not finite")
                yield Role.RESULT, image
        except Exception as error:
            self._announce_fallback(error)
            yield from ((Role.FALLBACK, image) for image in self._plain(kspace))

    def _announce_fallback(self, error: Exception) -> None:
        text = (
            f"CDL-Lambda failed, so zero-filled images follow from series {Role.FALLBACK.value[0]}: {describe(error)}"
        )
        if text not in self._peer.errors:
            self._peer.error(text)

    def _send_all(self, role: Role, images: Iterable[Image]) -> None:
        for image in images:
            self._send(role, image)

    def _send(self, role: Role, image: Image) -> None:
        first, description = role.value
        numbers = self._series[role]
        key = series_key(image)
        if key not in numbers:
            # Each role numbers within its own thousands, however many series there are.
            thousands, rest = divmod(len(numbers), 1000)
            numbers[key] = first + 1000 * (1 if role is Role.MAP else _INTERLEAVED_ROLES) * thousands + rest
        series = numbers[key]
        self._sent[series] += 1
        self._peer.send(image_message(to_mrd(image, series=series, index=self._sent[series], description=description)))


def warm_up(settings: Settings) -> None:
    """Load the model and compile the solver's loops, on a small slice of noise."""
    data = np.random.default_rng(0).normal(size=(1, 1, 32, 64)).astype(np.float32).view(np.complex64)
    kspace = KSpace(data, np.ones(data.shape[1:], np.float32), Geometry((32.0, 32.0, 1.0)))
    list(last_stage(settings.model_copy(update={"iterations": 2, "adapt": False}))(kspace))
