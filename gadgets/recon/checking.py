"""The self-check of each image: its figures, and the warnings that they give."""

from collections.abc import Sequence

from torch import Tensor

from ...core.noise import self_check
from ...core.noise.model import Noise
from ..messages import CHECK_LIMITS, Check, Image

# What is said of a figure over its limit. The numbers are the figure and its place.
_WARNINGS = {
    "structure": "structure was removed near row {1}, column {2} of the matrix ({0:.1f} times the noise power)",
    "spike": "k-space has a spike at line {1}, sample {2} ({0:.0f} times the power around it)",
    "readout": "line {1} of k-space is disturbed ({0:.1f} times the power of the lines beside it)",
    "line": "an interference line runs along column {1} of the matrix ({0:.1f} times the power beside it)",
}


def check_plane(kspace: Tensor, removed: Tensor, mask: Tensor, noise: Noise, has_readout: bool) -> Check:
    """`kspace` and `removed` are (coils, rows, columns). The planes of an undersampled slab have no readout axis."""
    residual = self_check.whitened(removed, kspace, mask, noise)
    # The noise model's curves bend towards a disturbance, and would hide it.
    data = self_check.whitened(kspace, kspace, mask, Noise(noise.level.mean()))
    measured = mask > 0
    peaks = {"structure": self_check.removed_structure(residual, measured), "spike": self_check.spike(data, measured)}
    if has_readout:
        peaks["readout"] = self_check.noisy_readout(data, measured)
        peaks["line"] = self_check.interference_line(data, measured)
    figures = {"residual": self_check.residual_size(residual, measured)}
    figures |= {name: peak.size for name, peak in peaks.items()}
    warnings = {
        name: _WARNINGS[name].format(peak.size, *peak.place)
        for name, peak in peaks.items()
        if peak.size > CHECK_LIMITS[name]
    }
    if warnings.keys() >= {"spike", "readout"} and peaks["spike"].place[0] == peaks["readout"].place[0]:
        del warnings["readout"]  # the spike is that line's disturbance
    return Check({name: round(figure, 3) for name, figure in figures.items()}, warnings)


def check_across(planes: Sequence[Check]) -> Check:
    """For the slices of a slab whose planes lie across the readout: each slice has a part of every plane."""
    figures = {"residual": round((sum(plane.figures["residual"] ** 2 for plane in planes) / len(planes)) ** 0.5, 3)}
    warnings = {}
    for name in [name for name in planes[0].figures if name in CHECK_LIMITS]:
        figures[name], worst = max((plane.figures[name], index) for index, plane in enumerate(planes))
        if name in planes[worst].warnings:
            warnings[name] = f"in the kz-ky plane {worst}, {planes[worst].warnings[name]}"
    return Check(figures, warnings)


class ScanWarnings:
    """Turns the self-checks of one scan's images into warnings."""

    def new_in(self, image: Image) -> list[str]:
        return [warning] if (warning := _warning_of(image)) else []


def _warning_of(image: Image) -> str | None:
    """All that the self-check found, and what to do."""
    if image.check is None or not image.check.warnings:
        return None
    found = image.check.warnings
    advice = (
        "Try a lower strength, or more iterations or filters" if found.keys() == {"structure"} else "Check the raw data"
    )
    return f"Self-check of {image.counters.label()}: {'; '.join(found.values())}. {advice}."
