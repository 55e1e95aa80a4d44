"""The `.mat` files of MaRGE, the front end of the MaRCoS console."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import scipy  # loads scipy.io on first use

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ....config.marge_fit import FRAME
from ...messages import Geometry, Readout
from ...sorting.energy import check_finite
from ...sorting.geometry import as_vector
from ...sorting.lines import Report, counted
from ...sorting.oversampling import crop_readout
from ..arrays.layout import ArrayLayout
from ..arrays.stored_array import NoScan, Protocol, StoredArray, positive
from ..arrays.variables import has_kspace_name

KSPACE = "kSpace3D"
SCRATCH_FILE = "temp.mat"
# RareDoubleImage keeps its odd and even echoes apart. Its kSpace3D is the transform of a magnitude image.
ECHO_ENDINGS = ("_odd_echoes", "_even_echoes")
PARAMETERS = (
    *("seqName", "nPoints", "nScans", "fov", "dfov", "axesOrientation", "rd_direction", "partialAcquisition"),
    *("larmorFreq", "repetitionTime", "echoTime", "echoSpacing", "inversionTime", "rfExFA"),
    *("etl", "sweepOrder", "echoMode", "acqTime", "sampling_period_us", "boFit_file"),
)
# The magnet's x, y and z in the patient, as the current MaRGE's own images have them: feet first, supine.
OWN_ORIENTATION = "xyz:IPL"
MAX_MISFIT = 0.25  # of the energy. POCS changes some measured partitions, and otherwise the fit is exact
SAME_MOVE = 0.002  # of the field of view

Values = Mapping[str, np.ndarray]


def is_scratch_file(path: Path) -> bool:
    """MaRGE overwrites it for each scan. It is told by its place too, because it may be half written."""
    try:
        return path.name == SCRATCH_FILE and (path.absolute().parent.name == "mat" or "seqName" in _names_in(path))
    except Exception:  # the reader names the cause
        return False


def _names_in(path: Path) -> list[str]:
    return [name for name, _, _ in scipy.io.whosmat(path)]


def is_marge(shapes: Mapping[str, tuple[int, ...]], settings: InputSettings) -> bool:
    """A user who names a variable and its axes, or another variable than MaRGE's k-space, gets just that."""
    if settings.key and (settings.axes or settings.key != KSPACE):
        return False
    if KSPACE in shapes:
        return "nPoints" in shapes
    has_marks = "seqName" in shapes and ("input_keys" in shapes or "name_string" in shapes)
    return has_marks and not any(map(has_kspace_name, shapes))


def read_marge(
    shapes: Mapping[str, tuple[int, ...]],
    load: Callable[[list[str]], Values],
    settings: InputSettings,
    report: Report,
) -> StoredArray:
    values = load(list(PARAMETERS))
    sequence = _text(values, "seqName")
    endings = ECHO_ENDINGS if all(KSPACE + ending in shapes for ending in ECHO_ENDINGS) else ("",)
    shape = shapes.get(KSPACE + endings[0], ())
    if len(shape) != 3 or min(shape[1:]) < 2:
        raise NoScan(
            f"MaRGE's {sequence or 'file'} holds no Cartesian k-space of an image in {KSPACE}: "
            f"it is a calibration, another kind of scan, or the scratch file {SCRATCH_FILE}"
        )
    ArrayLayout("zyx", shape)  # refuses absurd sizes before anything large is loaded
    points = _numbers(values, "nPoints", 3)
    if points is None or (points[2], points[1]) != shape[:2] or not 0 < points[0] <= shape[2]:
        raise InputError(f"MaRGE's {KSPACE} has the shape {shape}, which does not fit its nPoints")
    echoes, moves = zip(*(_scans(load, ending, values, report) for ending in endings), strict=True)
    if len({echo.shape for echo in echoes}) > 1:
        raise InputError("MaRGE's odd and even echoes differ in shape")
    scans = np.stack(echoes)
    layout = ArrayLayout("eazyx", scans.shape).squeezed()
    protocol = _protocol(values, points[0], shape[2] / points[0], moves[0], settings, report)
    return StoredArray(scans.reshape(layout.shape), layout, protocol, is_console=True)


def _scans(
    load: Callable[[list[str]], Values], ending: str, values: Values, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """(scan, partition, phase, readout), with zeros where MaRGE measured nothing, whatever it filled in there.

    And how far it moved the field of view along readout, phase and partition, in fields of view. NaN is unknown.
    """
    arrays = dict(load([KSPACE + ending, "data_full" + ending, "dataFull" + ending]))
    mean = arrays.pop(KSPACE + ending)
    if mean.dtype.kind != "c":
        raise InputError(f"MaRGE's {KSPACE} is not complex")
    check_finite(mean, "the k-space")
    if fit := next((_moved_like(mean, full) for full in arrays.values()), None):
        scans, moves = fit
    else:
        moves = np.full(3, np.nan)
        beyond_centre = round(_number(values, "partialAcquisition"))
        scans = mean[None, : len(mean) // 2 + beyond_centre if beyond_centre else None]
        if _number(values, "nScans") > 1:
            report(f"The file has no separate averages that match {KSPACE}: took MaRGE's own mean.")
    if missing := len(mean) - scans.shape[1]:
        report(f"Partial Fourier: MaRGE measured {counted(scans.shape[1], 'partition')} of {len(mean)}.")
    return np.pad(scans.astype(np.complex64), ((0, 0), (0, missing), (0, 0), (0, 0))), moves


def _moved_like(mean: np.ndarray, full: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The separate scans, cropped and moved by `dfov` as MaRGE did with their mean, and that move. None if unlike.

    The move is a phase ramp, whose sign and origin differ between versions of MaRGE. So it is read off the data.
    """
    if full.dtype.kind != "c" or full.ndim != 4 or not full.size or not np.isfinite(full).all():
        return None
    _, partitions, rows, columns = full.shape
    if partitions > len(mean) or rows != mean.shape[1] or columns < mean.shape[2]:
        return None
    if columns > mean.shape[2]:
        full = crop_readout(full, mean.shape[2])
    own, wanted = full.mean(0), mean[:partitions]
    product, ramp, moves = wanted * own.conj(), np.ones(own.shape, complex), np.full(3, np.nan)
    for axis, size in enumerate(own.shape):
        steps = np.moveaxis(product, axis, 0)
        step = np.vdot(steps[:-1], steps[1:])
        moves[2 - axis] = np.angle(step) / (2 * np.pi) if step else np.nan
        turn = np.exp(1j * np.angle(step) * np.arange(size))
        ramp *= turn.reshape([-1 if other == axis else 1 for other in range(3)])
    own = own * ramp
    energy, wanted_energy, overlap = np.vdot(own, own).real, np.vdot(wanted, wanted).real, np.vdot(own, wanted)
    if not abs(overlap) ** 2 > (1 - MAX_MISFIT) * energy * wanted_energy:
        return None
    # Without any ramp, the separate scans may have been moved already.
    return full * (ramp * overlap / energy), np.where((abs(moves) > SAME_MOVE).any(), moves, np.nan)


def _middle(stated: np.ndarray, moves: np.ndarray, extent: np.ndarray, is_older: bool) -> tuple[np.ndarray, int]:
    """Where the image's middle lies along its axes in mm, and the sign that the offset was applied with.

    Older sequences move by minus the `stated` offset. A ramp gives the move only up to whole fields of view.
    """
    is_known = np.isfinite(moves) & (extent > 0)

    def misfit(sign: int) -> np.ndarray:
        turns = np.where(is_known, moves - sign * stated / np.where(is_known, extent, 1), 0)
        shares = turns - turns.round()
        return np.where(abs(shares) > SAME_MOVE, shares, 0)

    usual = -1 if is_older else 1
    sign = -usual if abs(misfit(-usual)).sum() < abs(misfit(usual)).sum() - SAME_MOVE else usual
    return sign * stated + (misfit(sign) * extent).round(3), sign


def _protocol(
    values: Values, points: float, widening: float, moves: np.ndarray, settings: InputSettings, report: Report
) -> Protocol:
    """`widening` is above 1 where MaRGE's `full_plot` has kept the oversampled readout."""
    extent, place = [0.0] * 3, None
    order = _numbers(values, "axesOrientation", 3)
    if order is not None and sorted(order) == [0, 1, 2]:
        axes = order.astype(int)
        if (lengths := _numbers(values, "fov", 3)) is not None:
            extent = [positive(length) for length in 10 * lengths[axes] * (widening, 1, 1)]
        directions, readout_sign = np.eye(3)[axes], _numbers(values, "rd_direction", 1)
        if readout_sign is not None and readout_sign[0] < 0:
            directions[0, axes[0]] = -1
        offset = _numbers(values, "dfov", 3)
        stated = np.zeros(3) if offset is None else directions @ offset
        # rd_direction came after the last change of the offset's sign and of the images' orientation.
        is_older = readout_sign is None and "seqName" in values
        middle, sign = _middle(stated, moves, np.array(extent), is_older)
        is_current = readout_sign is not None and sign == 1
        read, phase, across = map(as_vector, directions)
        place = Geometry(as_vector(extent), as_vector(middle @ directions + 0.0), read, phase, across)
        advice = f" Its own images assume --set input.orientation={OWN_ORIENTATION}."
        report(
            f"Read MaRGE's scan with readout, phase and partition along {', '.join('xyz'[axis] for axis in axes)}."
            + advice * (is_current and not settings.orientation)
        )
        if not np.array_equal(middle, stated):
            centre = ", ".join(f"{length:.4g}" for length in place.position)
            basis = "as older sequences have it" if np.isnan(moves).all() else f"as the phase of {KSPACE} shows"
            report(f"Placed the image at {centre} mm and not at dfov, {basis}.")
    timing = {
        "TR": _number(values, "repetitionTime"),
        "TE": _number(values, "echoTime") or _echo_time(values),
        "TI": _number(values, "inversionTime"),
        "flipAngle_deg": _number(values, "rfExFA"),
        "echo_spacing": _number(values, "echoSpacing"),
    }
    axes_in_magnet = place.directions if place else None
    dwell_us = 1000 * _number(values, "acqTime") / points or _number(values, "sampling_period_us")
    return Protocol(
        field_of_view=as_vector(extent),
        place=place,
        vendor="MaRGE",
        sequence=_text(values, "seqName"),
        frequency_hz=1e6 * _number(values, "larmorFreq"),
        timing=timing,
        readout=Readout(dwell_us / widening, axes_in_magnet, FRAME, _text(values, "boFit_file", 255)),
    )


def _echo_time(values: Values) -> float:
    """Of the echo that measures the central line. `sweepOrder` lists the lines in the order of their acquisition."""
    order, train = _numbers(values, "sweepOrder"), round(_number(values, "etl"))
    if order is None or not train or _text(values, "echoMode") not in ("", "All") or len(order) // 2 not in order:
        return 0.0
    return _number(values, "echoSpacing") * (order.tolist().index(len(order) // 2) % train + 1)


def _numbers(values: Values, name: str, count: int | None = None) -> np.ndarray | None:
    value = values.get(name)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "iuf" or count not in (None, value.size):
        return None
    return value.ravel().astype(float) if np.isfinite(value).all() else None


def _number(values: Values, name: str) -> float:
    numbers = _numbers(values, name, 1)
    return 0.0 if numbers is None else positive(numbers[0])


def _text(values: Values, name: str, longest: int = 64) -> str:
    value = values.get(name)
    is_text = isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.size == 1
    return " ".join(str(value.item()).split())[:longest] if is_text and value is not None else ""
