"""Where a correction cannot be right: tissue in a fold, outside the measured region, or outside the field of view."""

from dataclasses import dataclass

import numpy as np

from ...core.distortion.warp import Warp, on_pixels

# Of the Jacobian. A pair cannot see into a fold, so its fit only comes near 0 there.
_FOLD, _STEEP = 0.4, 3.0
_FEWEST_PIXELS = 10  # fewer are noise in an empty slice
_FAINT = 0.4  # of the median in tissue
_OUTSIDE = 1.1  # of the region's reach. A blurred image is a little larger than its object

# By cause: the share of the tissue from which it is said, and the sentence.
WARNINGS = {
    "fold": (
        0.003,
        "{share} of the tissue lies in a fold or close to one: the field has moved several places onto one, or its "
        "fit diverges. That part cannot be restored, and is left dark or smeared. A higher bandwidth avoids folds",
    ),
    "steep": (
        0.003,
        "{share} of the tissue lies where the correction squeezes the image more than threefold. "
        "The field's fit probably diverges there, so compare with the image that field_map=none gives",
    ),
    "outside": (
        0.02,
        "{share} of the tissue lies outside the region in which the field was measured. The field is a guess there, "
        "and so are the shapes. Measure the pair on a larger object",
    ),
    "lost": (
        0.003,
        "{share} of the tissue is missing from the image, since the field map puts it outside the field of view. "
        "It may have wrapped, or the fit may diverge, so compare with the image that field_map=none gives",
    ),
    "cut": (
        0.01,
        "{share} of the lines with tissue end early, where the field has moved signal out of the field of view. "
        "That part is left black. Scan with a larger field of view along the readout",
    ),
}


@dataclass(frozen=True)
class Doubts:
    shares: dict[str, float]  # of the tissue, by cause
    shifts: tuple[float, float] | None  # the lowest and highest in tissue, in fields of view

    @property
    def warnings(self) -> dict[str, str]:
        return {
            cause: sentence.format(share=f"{self.shares[cause]:.{int(self.shares[cause] < 0.1)}%}")
            for cause, (limit, sentence) in WARNINGS.items()
            if self.shares.get(cause, 0) > limit
        }


def judge(tissue: np.ndarray, warp: Warp, reach: np.ndarray) -> Doubts:
    """`tissue` (z, y, x) is in the measured image, and `reach` is on the nodes."""
    is_tissue, width = tissue > 0, tissue.shape[-1]
    if (count := int(is_tissue.sum())) < _FEWEST_PIXELS:
        return Doubts({}, None)
    lands = (warp.values(is_tissue) > 0.5) & warp.is_seen
    columns, first, last = np.arange(width), warp.places[..., :1], warp.places[..., -1:]
    is_cut = (is_tissue[..., 0] & ~warp.is_seen[..., 0]) | (is_tissue[..., -1] & ~warp.is_seen[..., -1])

    def share(is_so: np.ndarray) -> float:
        """Of the measured tissue, so that squeezing does not make it seem less."""
        return min(float(warp.jacobian[lands & is_so].sum()) / count, 1)

    shares = {
        "fold": np.count_nonzero(lands & (warp.jacobian < _FOLD)) / max(int(lands.sum()), 1),
        "steep": share(warp.jacobian > _STEEP),
        "outside": share(on_pixels(reach, tissue.shape) > _OUTSIDE),
        "lost": np.count_nonzero(is_tissue & ((columns < first - 1) | (columns > last + 1))) / count,
        "cut": np.count_nonzero(is_cut) / np.count_nonzero(is_tissue.any(-1)),
    }
    # Where signal has piled up, its blurred edge stretches far into empty space, and is faint once it is corrected.
    is_bright = warp.values(tissue) * warp.jacobian > _FAINT * np.median(tissue[is_tissue])
    shifts = warp.shifts[lands & is_bright] / width
    return Doubts(shares, (float(shifts.min()), float(shifts.max())) if shifts.size else None)
