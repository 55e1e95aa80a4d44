"""Synthetic k-space, acquisitions and MRD files. Written with numpy and h5py alone, not with the product's code."""

from dataclasses import dataclass

import h5py
import numpy as np
from ismrmrd.hdf5 import acquisition_dtype, acquisition_header_dtype

from cdl_lambda.gadgets.messages import Acquisitions, RawScan

LAST_IN_SLICE, NOISE, CALIBRATION, REVERSE, NAVIGATOR, PHASE_CORRECTION, DUMMY, COMPRESSED = (
    1 << (number - 1) for number in (8, 19, 20, 22, 23, 24, 27, 54)
)
COUNTER_ALIASES = {"ky": "kspace_encode_step_1", "kz": "kspace_encode_step_2"}
LIMIT_ALIASES = {"ky": "kspace_encoding_step_1", "kz": "kspace_encoding_step_2"}


def fft(image, axes=(-2, -1)):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def ifft(kspace, axes=(-2, -1)):
    return np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes)


def phantom(slices=1, ny=20, nx=24):
    """An object (slices, y, x) without any symmetry, and different in each slice."""
    y, x = np.meshgrid(np.linspace(-1, 1, ny), np.linspace(-1, 1, nx), indexing="ij")
    body = ((x - 0.05) / 0.75) ** 2 + ((y + 0.1) / 0.65) ** 2 < 1
    spots = [np.hypot(x - 0.35 + 0.6 * index / slices, y + 0.3) < 0.22 for index in range(slices)]
    return np.stack([body * (1 + 0.2 * x + 0.3 * index / slices) + spot for index, spot in enumerate(spots)])


def complex_noise(shape, seed=0):
    """White noise with E|n|² = 1."""
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return ((real + 1j * imaginary) / np.sqrt(2)).astype(np.complex64)


def phantom_kspace(slices=1, ny=20, nx=24, *, coils=1, volume=False, noise=0.02, seed=0):
    """Centred k-space (slices, coils, kz, ky, kx). With `volume` the slices are the partitions of one slab."""
    y, x = np.meshgrid(np.linspace(-1, 1, ny), np.linspace(-1, 1, nx), indexing="ij")
    angles = 2 * np.pi * np.arange(coils)[:, None, None] / coils
    maps = np.exp(0.8 * (x * np.cos(angles) + y * np.sin(angles)) + 1j * angles)
    images = phantom(slices, ny, nx) * (maps / np.linalg.norm(maps, axis=0))[:, None]
    kspace = fft(images, (-3, -2, -1))[None] if volume else fft(images).transpose(1, 0, 2, 3)[:, :, None]
    return (kspace + noise * complex_noise(kspace.shape, seed)).astype(np.complex64)


@dataclass
class Line:
    head: np.ndarray  # 0-dimensional
    samples: np.ndarray  # (channels, samples)
    trajectory: np.ndarray  # (samples, dimensions)

    def __getitem__(self, name):
        name = COUNTER_ALIASES.get(name, name)
        return (self.head["idx"] if name in self.head["idx"].dtype.names else self.head)[name]

    def but(self, samples=None, trajectory=None, **fields):
        """A copy with other samples, header fields or counters (`ky` and `kz` are the encoding steps)."""
        samples = self.samples if samples is None else np.atleast_2d(samples).astype(np.complex64)
        trajectory = np.zeros((samples.shape[1], 0)) if trajectory is None else trajectory
        copy = Line(self.head.copy(), samples, trajectory.astype(np.float32))
        copy["active_channels"][...], copy["number_of_samples"][...] = samples.shape
        copy["trajectory_dimensions"][...] = trajectory.shape[1]
        for name, value in fields.items():
            copy[name][...] = value
        return copy


def make_line(samples, **fields):
    blank = Line(np.zeros((), acquisition_header_dtype), np.zeros((0, 0)), np.zeros((0, 0)))
    usual = {"version": 1, "center_sample": np.shape(samples)[-1] // 2, "sample_time_us": 20.0}
    directions = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}
    return blank.but(samples, **{**usual, **directions, **fields})


def make_lines(kspace, **fields):
    """The lines of (slices, coils, kz, ky, kx), slice after slice, 5 mm apart. `fields` go into every line."""
    slices, _, partitions, rows, _ = kspace.shape
    return [
        make_line(kspace[s, :, kz, ky], **{"slice": s, "kz": kz, "ky": ky, "position": (0, 0, 5 * s), **fields})
        for s, kz, ky in np.ndindex(slices, partitions, rows)
    ]


def make_xml(matrix, fov=(240, 200, 5), *, recon=None, recon_fov=None, trajectory="cartesian", extra="", **limits):
    """A valid header. `matrix` is (x, y, z); each limit is (minimum, maximum, center), or None to leave it out."""

    def space(tag, size, extent):
        size, extent = ("<x>{}</x><y>{}</y><z>{}</z>".format(*values) for values in (size, extent))
        return f"<{tag}><matrixSize>{size}</matrixSize><fieldOfView_mm>{extent}</fieldOfView_mm></{tag}>"

    steps = {name: (0, int(size) - 1, int(size) // 2) for name, size in zip(("ky", "kz"), matrix[1:], strict=True)}
    limit = "<{0}><minimum>{1}</minimum><maximum>{2}</maximum><center>{3}</center></{0}>"
    ranges = [limit.format(LIMIT_ALIASES.get(name, name), *span) for name, span in (steps | limits).items() if span]
    return (
        f'<?xml version="1.0" encoding="utf-8"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">{extra}'
        "<experimentalConditions><H1resonanceFrequency_Hz>2000000</H1resonanceFrequency_Hz></experimentalConditions>"
        f"<encoding>{space('encodedSpace', matrix, fov)}{space('reconSpace', recon or matrix, recon_fov or fov)}"
        f"<encodingLimits>{''.join(ranges)}</encodingLimits><trajectory>{trajectory}</trajectory></encoding>"
        "</ismrmrdHeader>"
    ).encode()


def clean_xml(kspace, **options):
    """The header of `make_lines(kspace)`. It states the averages, so a stream releases each slice when it is full."""
    limits = {"average": (0, 0, 0), "slice": (0, len(kspace) - 1, 0)}
    return make_xml(kspace.shape[:1:-1], **{**limits, **options})


def as_block(lines):
    return Acquisitions(np.stack([line.head for line in lines]), [line.samples for line in lines])


def as_scan(xml, lines):
    return RawScan(xml, [as_block(lines)])


def write_mrd(path, xml, lines, group="dataset"):
    """Write, or add a group to, an ISMRMRD HDF5 file. With `xml` None it has no header."""
    rows = np.zeros(len(lines), acquisition_dtype)
    for index, line in enumerate(lines):
        rows[index] = line.head, line.trajectory.ravel(), np.ascontiguousarray(line.samples).view(np.float32).ravel()
    with h5py.File(path, "a") as file:
        file.create_dataset(f"{group}/data", data=rows, maxshape=(None,))
        if xml is not None:
            file.create_dataset(f"{group}/xml", (1,), h5py.special_dtype(vlen=bytes))[0] = xml
    return path


def write_clean(path, kspace, **options):
    return write_mrd(path, clean_xml(kspace, **options), make_lines(kspace))


def stream_bytes(xml, lines, close=True):
    """The scan as an MRD stream: header, acquisitions, close."""
    messages = [b"\x03\x00" + len(xml).to_bytes(4, "little") + xml]
    messages += [b"\xf0\x03" + b"".join(a.tobytes() for a in (x.head, x.trajectory, x.samples)) for x in lines]
    return b"".join(messages) + (b"\x04\x00" if close else b"")
