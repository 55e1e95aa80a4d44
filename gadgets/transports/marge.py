"""MaRGE's denoise button: a request file in, and a reply file out, both in MRD 2."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...config.errors import InputError
from ...config.input_settings import InputSettings
from ...config.settings import Settings
from ...config.validation import naming
from ..chain import last_stage, prepare
from ..messages import KSpace, RawScan
from ..readers.arrays.stored_array import StoredArray
from ..readers.arrays.to_kspace import array_scan
from ..readers.generic.mrd2 import read_mrd2
from ..readers.reading import read_scan
from ..wire.framing import CutOff
from ..wire.mrd2.stream import image_reply, open_stream
from ..writers.atomic import atomic_file, check_not_input, check_writable

Report = Callable[[str], None]

# The request fixes these, whatever a site's config says for its other files.
_FIXED_INPUT = ("key", "axes", "join", "transformed", "readout_oversampling", "matrix", "center")
_MAX_MISFIT = 0.25  # of the energy. POCS changes some measured partitions


def remove_old_reply(request: Path, reply: Path) -> None:
    """MaRGE uses one name for each reply to a scan, so an old one would pass for the new. No other file is removed."""
    check_not_input(reply, [request])
    check_writable(reply, overwrite=True)
    if reply.exists() and reply.stat().st_size and not _is_reply(reply):
        raise InputError(f"{reply} exists and is no reply of a denoiser; remove it, or choose another name")
    reply.unlink(missing_ok=True)


def answer(request: Path, reply: Path, settings: Settings, report: Report) -> None:
    """The reply overlays MaRGE's own `image3D`: it has its matrix, axes, centre and units."""
    reading = settings.input.model_copy(update=dict.fromkeys(_FIXED_INPUT))
    settings = settings.model_copy(update={"upsample": 1, "lambda_maps": 0, "input": reading})
    notes: list[str] = []
    with request.open("rb") as file, naming(request):
        stream = open_stream(file, report)
        stored = read_mrd2(stream, notes.append, _refuse)
        if not isinstance(stored, StoredArray):
            raise InputError("it is not a request of MaRGE; use `cdl-lambda recon`")
        scan = array_scan(stored, reading, notes.append)
        (sent,) = _kspaces(scan)
    if not (fuller := _from_mat_file(request, sent, reading, report)):
        for note in notes:
            report(note)
    slabs = list(prepare(fuller or RawScan(scan.xml, [sent]), settings, report))

    from ..recon.checking import ScanWarnings  # loads torch, for which no refusal should wait

    planes, warnings = [], ScanWarnings()
    for image in last_stage(settings, report).images(slabs):
        planes.append(image.pixels)
        warnings.add(image)
    for warning in warnings.summary():
        report(f"warning: {warning}")
    magnitude = _like_image3d(np.stack(planes), sent.averages.shape)
    if not np.isfinite(magnitude).all():
        raise InputError("the image has pixels that are not finite")
    content = image_reply(stream, magnitude[None])
    with atomic_file(reply) as draft:
        draft.write_bytes(content)


def _is_reply(path: Path) -> bool:
    tags: set[str] = set()
    try:
        with path.open("rb") as file:
            tags.update(item.tag for item in open_stream(file, lambda _: None).items if item)
    except CutOff:
        pass
    except InputError:
        return False
    return "imagefloat" in tags or "acquisition" not in tags


def _refuse(cut: CutOff) -> None:
    raise cut


def _kspaces(scan: RawScan) -> list[KSpace]:
    return [item for item in scan.items if isinstance(item, KSpace)]


def _from_mat_file(request: Path, sent: KSpace, settings: InputSettings, report: Report) -> RawScan | None:
    """It has the single averages and the name of the field's fit. Of RareDoubleImage's two echoes, one is asked for."""
    name, folder = f"{request.stem}.mat", request.resolve().parent
    path = next((path for path in (folder.parent / "mat" / name, folder / name) if path.is_file()), None)
    if path is None:
        report(f"Found no {name}, which has the single averages: used the request alone.")
        return None
    notes: list[str] = []
    try:
        scan = read_scan(path, settings, notes.append)
        nearest = min(_kspaces(scan), key=lambda kspace: _misfit(kspace, sent), default=None)
        if nearest is None or not _misfit(nearest, sent) < _MAX_MISFIT:
            raise InputError("its k-space is not that of the request")
    except InputError as error:
        report(f"warning: Used the request alone, and not {name}: {error}.")
        return None
    for note in (f"Read the scan from {name}.", *notes):
        report(note)
    return RawScan(scan.xml, [nearest])


def _misfit(kspace: KSpace, sent: KSpace) -> float:
    if kspace.data.shape != sent.data.shape or not sent.data.any():
        return math.inf
    difference = (kspace.data - sent.data) * (kspace.averages > 0) * (sent.averages > 0)
    return float(np.linalg.norm(difference) / np.linalg.norm(sent.data)) ** 2


def _like_image3d(volume: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if volume.shape != shape:  # cleaning grows the matrix to centre an echo
        kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(volume), norm="forward"))
        starts = [grown // 2 - size // 2 for grown, size in zip(volume.shape, shape, strict=True)]
        kept = tuple(slice(start, start + size) for start, size in zip(starts, shape, strict=True))
        volume = np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(kspace[kept]), norm="forward"))
    # MaRGE's inverse FFT divides by the number of samples, and puts the centre of an odd axis one voxel later.
    return np.roll(np.abs(volume), [size % 2 for size in shape], (0, 1, 2)) / math.sqrt(math.prod(shape))
