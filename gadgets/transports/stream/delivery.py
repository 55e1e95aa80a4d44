"""The chain's images as numbered MRD series, with a preview before them and a fallback in their place."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import closing

import numpy as np

from ....config.field_map_file import check_field_map
from ....config.settings import Settings
from ...chain import last_stage
from ...messages import Geometry, Image, KSpace
from ...recon.checking import ScanWarnings
from ...scheduling.read_ahead import read_ahead
from ...writers.lambda_series import map_images
from .chosen_settings import Choice
from .outbox import Outbox, Role
from .peers import Peer, describe


class Delivery:
    def __init__(self, choice: Choice, peer: Peer) -> None:
        self._choice = choice
        self._peer = peer
        self._plain = last_stage(choice.settings.model_copy(update={"method": "zero-filled"}))
        self._results, self._previews = Outbox(peer, choice.settings.output), Outbox(peer, choice.settings.output)

    @property
    def image_count(self) -> int:
        return self._results.sent.total() + self._previews.sent.total()

    def run(self, kspaces: Iterable[KSpace]) -> None:
        try:
            self._reconstruct(kspaces)
        finally:
            self._results.flush()  # a scan that breaks off still gives the images that are finished

    def _reconstruct(self, kspaces: Iterable[KSpace]) -> None:
        settings = self._choice.settings
        if settings.method == "zero-filled":
            self._send_plain(Role.RESULT, kspaces)
            return
        try:
            gadget = last_stage(settings, self._peer.note)
        except Exception as error:
            self._announce_fallback(error)
            self._send_plain(Role.FALLBACK, kspaces)
            return
        if self._choice.preview:
            # Previews run ahead without bound, or they would wait for the slices before them.
            kspaces = read_ahead(self._previewed(kspaces), sys.maxsize)
        warnings = ScanWarnings()
        with closing(gadget.each(kspaces)) as results:
            for kspace, images in results:
                slab = list(self._or_fallback(kspace, images))
                maps = [(Role.MAP, each) for _, image in slab for each in map_images(image, settings.lambda_maps)]
                self._results.add_slab(slab + maps)
                for _, image in slab:
                    for warning in warnings.add(image):
                        self._peer.warn(warning)
        for warning in warnings.summary(fewest_images=2):
            self._peer.warn(warning)

    def _send_plain(self, role: Role, kspaces: Iterable[KSpace]) -> None:
        with closing(self._plain.each(kspaces)) as results:
            for _, images in results:
                self._results.add_slab((role, image) for image in images)

    def _previewed(self, kspaces: Iterable[KSpace]) -> Iterator[KSpace]:
        for kspace in kspaces:
            self._previews.add_slab((Role.PREVIEW, image) for image in self._plain(kspace))
            yield kspace
        self._previews.flush()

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


def warm_up(settings: Settings) -> None:
    """Load the model and compile the solver's loops, on a small slice of noise. A bad field map is refused."""
    check_field_map(settings.field_map)
    data = np.random.default_rng(0).normal(size=(1, 1, 32, 64)).astype(np.float32).view(np.complex64)
    kspace = KSpace(data, np.ones(data.shape[1:], np.float32), Geometry((32.0, 32.0, 1.0)))
    list(last_stage(settings.model_copy(update={"iterations": 2, "adapt": False}))(kspace))
