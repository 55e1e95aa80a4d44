"""The self-check of each image: its figures, and the warnings that they give."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...config.cleaning_settings import chosen_steps
from ...config.settings import Settings
from ...core.cleaning.belonging import are_foreign
from ...core.cleaning.samples import Samples
from ...core.noise import self_check
from ...core.noise.model import Noise
from ..messages import CHECK_LIMITS, FAULTS, Check, Counters, Image, Place
from ..messages.place import label_of_all, numbered
from .drafts import Draft
from .planes import Planes

# What is said of a figure over its limit. The number is the figure.
_WARNINGS = {
    "structure": "structure was removed near {place} of the matrix ({0:.1f} times the noise power)",
    "left": "almost nothing was removed ({0:.0%} of what looks like noise is still in the image)",
    "spike": "k-space has a spike at {place} ({0:.0f} times the power around it)",
    "readout": "{place} of k-space is disturbed ({0:.1f} times the power of the lines beside it)",
    "line": "an interference line runs along {place} of the matrix ({0:.1f} times the power beside it)",
    "lines": "interference lines run along {place} of the matrix (up to {0:.1f} times the power beside them)",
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
    lines = []
    if has_readout:
        peaks["readout"] = self_check.noisy_readout(data, measured)
        lines = self_check.interference_lines(data, measured)
        peaks["line"] = lines[0]
    for name in peaks.keys() & {"spike", "readout"}:
        if peaks[name].size > CHECK_LIMITS[name] and _is_of_the_object(data, mask, peaks[name].place):
            peaks[name] = self_check.Peak()
    figures = {"residual": self_check.residual_size(residual, measured)}
    figures |= {name: peak.size for name, peak in peaks.items()}
    places = {
        name: _places(name, lines if name == "line" else [peak])
        for name, peak in peaks.items()
        if peak.size > CHECK_LIMITS[name]
    }
    if places.keys() >= {"spike", "readout"} and places["spike"][0].row == places["readout"][0].row:
        del places["readout"]  # the spike is that line's disturbance
    return Check(
        {name: round(figure, 3) for name, figure in figures.items()},
        {name: _warning(name, figures[name], found) for name, found in places.items()},
        {name: found for name, found in places.items() if found},
    )


def _is_of_the_object(data: Tensor, mask: Tensor, place: tuple[int, ...]) -> bool:
    """For a sample or a line of k-space. A grid or bars have peaks and ridges there."""
    suspect = np.zeros(mask.shape, np.int32)
    suspect[place] = (mask[place] > 0).numpy()
    return not are_foreign(Samples(data.numpy()[:, None], mask.numpy()[None]), suspect[None]).all()


def _places(name: str, peaks: Sequence[self_check.Peak]) -> tuple[Place, ...]:
    first = peaks[0]
    match name:
        case "line":
            return tuple(Place(None, peak.place[0]) for peak in peaks if peak.size > CHECK_LIMITS[name])
        case "readout":
            return (Place(first.place[0], None, in_kspace=True),)
        case "structure" | "spike":
            return (Place(first.place[0], first.place[1], first.reach, in_kspace=name == "spike"),)
    return ()


def _warning(name: str, figure: float, places: Sequence[Place], within: Sequence[str] = ()) -> str:
    """`within` names what holds the places."""
    nouns = ("line", "sample") if places and places[0].in_kspace else ("row", "column")
    along = ([one.row for one in places if one.row is not None], _columns(places))
    words = [numbered(noun, numbers) for noun, numbers in zip(nouns, along, strict=True) if numbers]
    return _WARNINGS["lines" if len(places) > 1 else name].format(figure, place=", ".join([*within, *words]))


def _columns(places: Sequence[Place]) -> list[int]:
    return [one.column for one in places if one.column is not None]


@torch.inference_mode()
def check_draft(planes: Planes, draft: Draft) -> Check:
    given, removed = (part.reshape(-1, *planes.mask.shape) for part in (draft.posed.kspace, draft.removed))
    return check_plane(planes.kspace[draft.index], given, removed, planes.mask, planes.noise, not planes.across_readout)


def check_across(planes: Sequence[Check], depth: int) -> list[Check]:
    """For the slices of a slab whose planes lie across the readout: each slice has a part of every plane.

    So they share the figures and warnings. Only the slice in which structure was removed has its place.
    """
    figures = {"residual": round((sum(plane.figures["residual"] ** 2 for plane in planes) / len(planes)) ** 0.5, 3)}
    warnings, places = {}, [dict[str, tuple[Place, ...]]() for _ in range(depth)]
    for name in [name for name in planes[0].figures if name in CHECK_LIMITS]:
        figures[name], worst = max((plane.figures[name], index) for index, plane in enumerate(planes))
        if name in planes[worst].places:
            (found,) = planes[worst].places[name]  # its row counts along z, and its column along y
            place = replace(found, row=found.column, column=None if found.in_kspace else worst)
            within = f"partition {found.row}" if found.in_kspace else f"the slab's slice {found.row}"
            warnings[name] = _warning(name, figures[name], [place], [within])
            for z in range(depth):
                if found.in_kspace or z == found.row:
                    places[z][name] = (place,)
        elif name in planes[worst].warnings:
            warnings[name] = f"in the kz-ky plane {worst}, {planes[worst].warnings[name]}"
    return [Check(figures, warnings, found) for found in places]


class _Case(NamedTuple):
    counters: Counters
    check: Check
    advice: str


class ScanWarnings:
    """Turns the self-checks of one scan's images into warnings, one for each cause."""

    def __init__(self) -> None:
        self._cases: dict[str, list[_Case]] = {}
        self._image_count = 0

    def add(self, image: Image) -> list[str]:
        """Returns the warnings for the causes that are new, for those who cannot wait for the `summary`."""
        self._image_count += 1
        faults = FAULTS & json.loads(image.provenance.get("findings", "{}")).keys() - {"wrap"}
        if image.check is None or faults & {"axes", "image", "lines", "noise"}:
            return []  # an earlier stage has named the cause of whatever the check finds
        found, known = list(image.check.warnings), set(self._cases)
        # Interference and faults are not noise, so removing them counts as removing structure.
        if faults or _INTERFERENCE.keys() & ({*found} if "structure" in known else {*found, *known}):
            found = [cause for cause in found if cause != "structure"]
        for cause in found:
            case = _Case(image.counters, image.check, _advice(cause, image.provenance))
            self._cases.setdefault(cause, []).append(case)
        return [self._sentence(cause) for cause in found if cause not in known]

    def summary(self, fewest_images: int = 1) -> list[str]:
        """Each warning with all the images that it concerns."""
        return [self._sentence(cause) for cause, cases in self._cases.items() if len(cases) >= fewest_images]

    def _sentence(self, cause: str) -> str:
        cases = self._cases[cause]
        worst = max(cases, key=lambda case: case.check.figures.get(cause, 0))
        label, text = worst.counters.label(), worst.check.warnings[cause]
        if len(cases) == 1:
            return f"Self-check of {label}: {text}. {worst.advice}."
        if any(case.check.warnings[cause] != text for case in cases):
            text = f"in {label}, which is the worst, {text}"
        if cause == "line":
            columns = {column for case in cases for column in _columns(case.check.places.get(cause, ()))}
            if others := columns - {*_columns(worst.check.places.get(cause, ()))}:
                text += f". Other images have such a line along {numbered('column', others)}"
        slices = label_of_all(case.counters for case in cases)
        return f"Self-check of {len(cases)} of {self._image_count} images ({slices}): {text}. {worst.advice}."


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
