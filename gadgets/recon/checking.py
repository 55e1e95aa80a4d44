"""The self-check of each image: its figures, and the warnings that they give."""

import json
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from ...config.cleaning_settings import chosen_steps
from ...config.settings import Settings
from ...core.noise import self_check
from ...core.noise.model import Noise
from ..messages import CHECK_LIMITS, FAULTS, Check, Image
from .drafts import Draft
from .planes import Planes

# What is said of a figure over its limit. The numbers are the figure and its place.
_WARNINGS = {
    "structure": "structure was removed near row {1}, column {2} of the matrix ({0:.1f} times the noise power)",
    "left": "almost nothing was removed ({0:.0%} of what looks like noise is still in the image)",
    "spike": "k-space has a spike at line {1}, sample {2} ({0:.0f} times the power around it)",
    "readout": "line {1} of k-space is disturbed ({0:.1f} times the power of the lines beside it)",
    "line": "an interference line runs along column {1} of the matrix ({0:.1f} times the power beside it)",
}
# For the figures that show interference: the step of cleaning that removes it, and the advice if that has failed.
_INTERFERENCE = {
    "spike": ("spikes", "Look for a loose contact or a discharge"),
    "readout": ("bursts", "Look for a device that switches nearby, or add sensing channels"),
    "line": ("tone", "Look for its source, or improve the shielding or the grounding, or add sensing channels"),
}


def check_plane(kspace: Tensor, given: Tensor, removed: Tensor, mask: Tensor, noise: Noise, has_readout: bool) -> Check:
    """`kspace` is (coils, rows, columns), and so are `given` and `removed`, unless the coils were combined into one.

    The planes of an undersampled slab have no readout axis.
    """
    residual = self_check.whitened(removed, kspace, mask, noise)
    # The noise model's curves bend towards a disturbance, and would hide it.
    data = self_check.whitened(kspace, kspace, mask, Noise(noise.level.mean()))
    measured = mask > 0
    peaks = {"structure": self_check.removed_structure(residual, measured), "spike": self_check.spike(data, measured)}
    peaks["left"] = self_check.noise_left(given, removed, measured)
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


@torch.inference_mode()
def check_draft(planes: Planes, draft: Draft) -> Check:
    given, removed = (part.reshape(-1, *planes.mask.shape) for part in (draft.posed.kspace, draft.removed))
    return check_plane(planes.kspace[draft.index], given, removed, planes.mask, planes.noise, not planes.across_readout)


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
    """Turns the self-checks of one scan's images into warnings, one for each cause."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def new_in(self, image: Image) -> list[str]:
        found = dict(image.check.warnings) if image.check else {}
        faults = FAULTS & json.loads(image.provenance.get("findings", "{}")).keys() - {"wrap"}
        if not found or faults & {"axes", "image", "noise"}:
            return []  # an earlier stage has named the cause of whatever the check finds
        # Interference and faults are not noise, so removing them counts as removing structure.
        if faults or (found.keys() | self._said) & _INTERFERENCE.keys():
            found.pop("structure", None)
        new = [cause for cause in found if cause not in self._said]
        self._said.update(new)
        label = image.counters.label()
        return [f"Self-check of {label}: {found[cause]}. {_advice(cause, image.provenance)}." for cause in new]


def _advice(cause: str, provenance: Mapping[str, str]) -> str:
    settings = json.loads(provenance.get("settings", "{}"))
    if cause in _INTERFERENCE:
        step, remedy = _INTERFERENCE[cause]
        return remedy if step in chosen_steps(settings.get("clean", True)) else "Set clean=true to have it removed"
    usual = Settings()
    if cause == "left":
        if settings.get("strength", usual.strength) < usual.strength:
            return "Try a higher strength"
        return "The noise may be underestimated. If the image looks noisy, check the noise scan or raise the strength"
    if settings.get("strength", usual.strength) > usual.strength:
        return "Try a lower strength"
    enough = int(provenance.get("model_iterations", usual.iterations))
    if settings.get("iterations", enough) < enough:
        return f"Try more iterations (iterations={enough})"
    if settings.get("keep_filters") or settings.get("dictionary", usual.dictionary) != usual.dictionary:
        return "Try more filters, or the default dictionary"
    return (
        "Compare that place with the zero-filled image: if it looks the same, only fine detail of the phase was lost. "
        "Otherwise look for interference or motion, and check that the axes are read in the right order (input.axes)"
    )
