"""Say which axes were taken for an array, and which option reads it right where its content contradicts them."""

import re
from dataclasses import replace

import numpy as np

from ....config.input_settings import AXIS_LETTERS, InputSettings
from ...sorting.lines import Report
from . import stack_content
from .grid import transform_back
from .layout import ArrayLayout
from .plane_content import echo_strength, gapless_axis, mean_magnitude, rolls_off, transformed_axes
from .stored_array import NoScan, StoredArray, as_samples

IMAGE_NAME = re.compile(r"(^|[._/])(im|img|imgs|image|images|recon)([\d._]|$)", re.IGNORECASE)
EVIDENCE = {
    "z": "have the sharp peak and the tails of 3D k-space",
    "c": "look like the channels of one scan",
    "s": "have no centre of k-space, as if that axis were transformed already",
}


def settle_axes(stored: StoredArray, settings: InputSettings, report: Report) -> StoredArray:
    """Only assumed slices that are plainly partitions are read otherwise.

    Every other doubt gets a sentence, unless the user has said what the array is.
    """
    if stored.is_console:
        if settings.axes:
            report(f"Did not use input.axes, because the file states its own: {_as_stored(stored.layout, stored)}.")
        return stored
    what = f"'{stored.name}'" if stored.name else "each joined array" if stored.joined_shape else "the array"
    layout = stored.layout.squeezed()
    values, axes, reason = stored.values.reshape(layout.shape), layout.axes, ""
    elsewhere = None if settings.axes else _better_axes(values, layout, stored)
    if (
        stored.is_assumed
        and not elsewhere
        and "s" in axes
        and _kind(_planes(values, axes, "s", settings.transformed or ""), "z")
    ):
        axes, reason = axes.replace("s", "z"), f", because its planes {EVIDENCE['z']}"
    layout = ArrayLayout(axes, layout.shape)
    if not settings.axes or (stored.name and not settings.key):
        report(f"Read {what} as {_as_stored(layout, stored)}{reason} (input.axes={_spelt(axes, stored)}).")
    if not settings.axes and settings.transformed != "none":
        if elsewhere:
            option = f"--set input.axes={_spelt(elsewhere, stored)}"
            report(f"warning: The echo lies in the plane of two other axes. To read it so, add {option}.")
        elif advice := _contradiction(values, layout, stored, settings):
            report(advice)
    return replace(stored, values=values, layout=layout)


def guess_axes(values: np.ndarray, readout_first: bool) -> str | None:
    """For an array whose format gives no hint: the plane is the two longest axes, and the content tells the others."""
    values = as_samples(values).squeeze()
    if not 2 <= values.ndim <= 6 or not values.size:
        return None
    by_length = sorted(range(values.ndim), key=lambda axis: (-values.shape[axis], axis if readout_first else -axis))
    letters = dict(zip(sorted(by_length[:2]), "xy" if readout_first else "yx", strict=True))
    for axis in by_length[2:]:
        marks = "".join(letters.get(other, "?" if other == axis else "-") for other in range(values.ndim))
        planes = _planes(values, marks, "?", "")
        free = [letter for letter in "zacsre" if letter not in letters.values()]
        letters[axis] = next((letter for letter in free if letter in "sre" or _kind(planes, letter)), free[0])
    return "".join(letters[axis] for axis in range(values.ndim))


def holds_slices(values: np.ndarray, axes: str) -> bool:
    """Whether the axis that is called z is plainly no axis of k-space."""
    return _kind(_planes(as_samples(values), axes, "z", ""), "s")


def _contradiction(values: np.ndarray, layout: ArrayLayout, stored: StoredArray, settings: InputSettings) -> str | None:
    """The one sentence that names what is likeliest to be wrong."""
    axes, transformed = layout.axes, settings.transformed or ""

    def option(better: str) -> str:
        return f"--set input.axes={_spelt(better, stored)}"

    def swapped(letter: str) -> str:
        return option(axes.translate(str.maketrans(f"x{letter}", f"{letter}x")))

    plane = _planes(values, axes, None, transformed)[0]
    if settings.transformed is None and (letters := transformed_axes(plane)):
        return _transformed_advice(letters, values, layout, stored, settings)
    if not transformed and (readout := _gapless_letter(values, axes)):
        name, better = AXIS_LETTERS[readout], swapped(readout)
        return f"warning: The readout has gaps and the {name} axis has none, so that is the readout. Add {better}."
    for letter in (letter for letter in axes if letter in ("sez" if stored.is_pair else "srez")):
        planes, name = _planes(values, axes, letter, transformed), f"{layout.size(letter)} {AXIS_LETTERS[letter]}s"
        kinds = "s" if letter == "z" else "zac"
        for kind in (kind for kind in kinds if kind not in axes and _kind(planes, kind)):
            if kind == "a":  # so do the slices of a phantom, and neither reading spoils an image
                return f"The {name} agree within the noise. To average them, add {option(axes.replace(letter, 'a'))}."
            return f"warning: The {name} {EVIDENCE[kind]}. To read them so, add {option(axes.replace(letter, kind))}."
        if letter == "s" and "z" not in axes and stack_content.peak_in_one(planes):
            better = option(axes.replace("s", "z"))
            return f"The signal peaks in one slice. If these are the partitions of 3D k-space, add {better}."
    if not transformed and rolls_off(plane, 0) and not rolls_off(plane, 1):
        better = swapped("y")
        return f"warning: The receiver's roll-off lies along the phase axis, so that is the readout. Add {better}."
    return None


def _gapless_letter(values: np.ndarray, axes: str) -> str | None:
    """The axis of k-space that must be the readout, if x cannot be. Each slice may have gaps of its own."""
    space = [letter for letter in "zyx" if letter in axes]
    volume = _planes(values, axes, "z" if "z" in axes else None, "")
    axis = gapless_axis(volume != 0 if "z" in axes else volume[0] != 0)
    # The exact zeros of a drawn box or grid without noise are no gaps. Its rows are multiples of a few.
    if (
        axis is None
        or np.linalg.matrix_rank(volume[mean_magnitude(volume).argmax()].astype(complex), tol=1e-5 * abs(volume).max())
        < 6
    ):
        return None
    return space[axis]


def _transformed_advice(
    letters: str, values: np.ndarray, layout: ArrayLayout, stored: StoredArray, settings: InputSettings
) -> str:
    axes, options = layout.axes, f"--set input.transformed={letters}"
    if "z" in axes and _kind(_planes(values, axes, "z", letters), "s"):
        options += "z"
    elif "s" in axes and _kind(_planes(values, axes, "s", letters), "z"):
        options += f" --set input.axes={_spelt(axes.replace('s', 'z'), stored)}"
    if letters != "xy":
        name = AXIS_LETTERS[letters]
        return f"warning: The data look transformed along the {name} axis already. To read them so, add {options}."
    if IMAGE_NAME.search(stored.name) and not settings.key:
        raise NoScan(
            f"'{stored.name}' is an image, by its name and its content, and not k-space; to denoise it, add {options}"
        )
    return f"warning: The array looks like an image, and not like k-space. To denoise it as one, add {options}."


def _better_axes(values: np.ndarray, layout: ArrayLayout, stored: StoredArray) -> str | None:
    """An axis that joining made is known, so only the array with the clearest echo is asked about the others."""
    if not _has_joined_axis(layout.axes, stored):
        return _with_plane_elsewhere(values, layout)
    clearest = max(values, key=lambda part: abs(part).max() / (abs(part).mean() or 1))
    better = _with_plane_elsewhere(clearest, _as_stored(layout, stored))
    return better and layout.axes[0] + better


def _with_plane_elsewhere(values: np.ndarray, layout: ArrayLayout) -> str | None:
    """Slices or coils on the other end of the array than the format has them, as after a change of language."""
    short = min("xy", key=layout.size)
    if values.ndim < 3 or "z" in layout.axes or layout.size(short) >= max(map(layout.size, set(layout.axes) - {*"xy"})):
        return None
    # Through the strongest sample, an axis of k-space falls steeply, and an axis of slices or coils does not.
    top = np.unravel_index(abs(values).argmax(), values.shape)
    lines = [abs(np.moveaxis(values, axis, -1)[top[:axis] + top[axis + 1 :]]) for axis in range(values.ndim)]
    peaks = [line.max() > 8 * np.median(line) > 0 and len(line) >= stack_content.MIN_SIDE for line in lines]
    longest = sorted(range(values.ndim), key=lambda axis: values.shape[axis])[-2:]
    across = lines[layout.axes.index(short)]
    has_echo = len(across) >= 8 and across.max() > 4 * np.median(across)  # a short axis has not far to fall
    if has_echo or not all(peaks[axis] for axis in longest):
        return None
    return guess_axes(values, readout_first=layout.axes[0] != "x")


def _kind(planes: np.ndarray, letter: str) -> bool:
    tests = {
        "z": [stack_content.are_partitions],
        "a": [stack_content.are_averages],
        "c": [stack_content.are_coils, stack_content.share_interference],
        "s": [stack_content.have_no_centre],
    }
    return any(test(planes) for test in tests[letter])


def _planes(values: np.ndarray, axes: str, letter: str | None, transformed: str) -> np.ndarray:
    """K-space (n, y, x) along the axis `letter`, where all other axes have their clearest echo.

    Without a letter, and among images, which have no echo, the strongest plane counts.
    """
    planes = np.moveaxis(values, [axes.index("y"), axes.index("x")], [-2, -1])
    others = [one for one in axes if one not in "xy"]
    measure = echo_strength if letter and not {*transformed} & {*"xy"} else mean_magnitude
    strength = np.array([measure(part) for part in planes]) if others else np.zeros(())
    best = np.unravel_index(strength.argmax(), strength.shape)
    chosen = planes[tuple(slice(None) if one == letter else at for one, at in zip(others, best, strict=True))]
    chosen = chosen.reshape(-1, *planes.shape[-2:])
    return transform_back(chosen, transformed if letter == "z" else transformed.replace("z", ""))


def _has_joined_axis(axes: str, stored: StoredArray) -> bool:
    return 0 < len(stored.joined_shape) < len(axes)


def _as_stored(layout: ArrayLayout, stored: StoredArray) -> ArrayLayout:
    """The layout of one of the arrays that were joined."""
    shape = stored.joined_shape or layout.shape
    return ArrayLayout(layout.axes[-len(shape) :], shape)


def _spelt(axes: str, stored: StoredArray) -> str:
    """As `input.axes` needs it for the files: without an axis that joining made, and with that of the two parts."""
    axes = axes[1:] if _has_joined_axis(axes, stored) else axes
    return axes if stored.part_axis is None else f"{axes[: stored.part_axis]}p{axes[stored.part_axis :]}"
