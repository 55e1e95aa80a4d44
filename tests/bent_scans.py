"""Scans in an uneven magnet, summed sample by sample. They share nothing with the product's resampling."""

from dataclasses import dataclass

import numpy as np
from console_files import marge_variables, write_mat
from raw_files import clean_xml, complex_noise, fft, ifft, make_lines, write_mrd

GAMMA = 42.57747892e6
# Metres in, tesla out. No mirror and no swap of the axes leaves it the same.
FIT = "2e-06 + 0.00011*(x**1) -0.00016*(y**1) + 0.00019*(z**1) + 0.0021*(y**1)*(x**1) -0.0017*(z**2) + 0.0012*z*y"


def magnet(places):
    """Hz at (..., 3) in mm: `FIT`, as MaRGE reads it."""
    x, y, z = np.moveaxis(-places / 1000, -1, 0)
    return GAMMA * (2e-6 + 1.1e-4 * x - 1.6e-4 * y + 1.9e-4 * z + 2.1e-3 * x * y - 1.7e-3 * z**2 + 1.2e-3 * z * y)


def body(places, radius=55):
    """A ball with soft edges and three spots, at (..., 3) in mm in the magnet."""
    spots = [(20, -15, 5), (-22, 8, -14), (4, 24, 20)]
    inner = sum(np.exp(-np.square(places - spot).sum(-1) / 200) for spot in spots)
    return (0.6 + inner) / (1 + np.exp((np.linalg.norm(places, axis=-1) - radius) / 2.5))


@dataclass(frozen=True)
class Bent:
    """Triples are along readout, phase and partition. `axes` are their directions in the magnet."""

    matrix: tuple = (40, 32, 12)
    extent: tuple = (180, 160, 144)
    dwell_us: float = 100
    axes: tuple = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
    offset: tuple = (0, 0, 0)  # in the magnet
    field: object = magnet
    content: object = body

    def _spins(self):
        """Three to a pixel along the readout: their places along it, and in the magnet."""
        counts = np.multiply(self.matrix, (3, 1, 1))
        sides = [(np.arange(n) - n // 2) * length / n for n, length in zip(counts, self.extent, strict=True)]
        along = np.stack(np.meshgrid(*sides[::-1], indexing="ij")[::-1], -1)
        return along[..., 0], along @ np.array(self.axes) + self.offset

    def kspace(self, echo_shift_us=0, *, noise=0.005, seed=0, samples=None, scale=1):
        """(kz, ky, kx). `samples` are the times in dwell times from the echo, and `scale` is a factor on the field."""
        count, (x, places) = self.matrix[0], self._spins()
        hertz, density = scale * self.field(places), self.content(places)
        lines = []
        for sample in np.arange(count) - count // 2 if samples is None else samples:
            turns = sample * x / self.extent[0] + 1e-6 * hertz * (sample * self.dwell_us + echo_shift_us)
            lines.append((density * np.exp(-2j * np.pi * turns)).sum(-1) / (3 * count**0.5))
        kspace = fft(np.stack(lines, -1), (0, 1))
        return (kspace + noise * complex_noise(kspace.shape, seed)).astype(np.complex64)

    def pair(self, echo_shift_us, **options):
        return [self.kspace(shift, seed=seed, **options) for seed, shift in enumerate((0, echo_shift_us))]

    def error(self, images):
        """Against the scan in an even field, at the size and brightness of `images`."""
        even = self.kspace(noise=0, scale=0)
        margins = [
            (new // 2 - old // 2, new - old - new // 2 + old // 2)
            for new, old in zip(images.shape, even.shape, strict=True)
        ]
        truth = abs(ifft(np.pad(even, margins), (0, 1, 2))) * (images.size / even.size) ** 0.5
        return np.linalg.norm(abs(images) - truth) / np.linalg.norm(truth)

    def settings(self, **more):
        return {"axes": "zyx", "field_of_view": self.extent, "dwell_us": self.dwell_us, **more}

    def write_marge(self, path, kspace=None, **changes):
        order = abs(np.array(self.axes)).argmax(1)
        kspace = self.kspace() if kspace is None else kspace
        variables = marge_variables(kspace[None], self.matrix[2]) | {
            **{"kSpace3D": kspace, "axesOrientation": order, "rd_direction": sum(self.axes[0]), "dfov": self.offset},
            **{"fov": np.array(self.extent)[np.argsort(order)] / 10, "acqTime": self.matrix[0] * self.dwell_us / 1000},
        }
        return write_mat(path, variables | changes)

    def mrd(self, kspace=None, **fields):
        """The header and the lines."""
        kspace = (self.kspace() if kspace is None else kspace)[None, None]
        directions = dict(zip(("read_dir", "phase_dir", "slice_dir"), self.axes, strict=True))
        fields = {"sample_time_us": self.dwell_us, "position": self.offset, **directions, **fields}
        return clean_xml(kspace, fov=self.extent), make_lines(kspace, **fields)

    def write_mrd(self, path, kspace=None, **fields):
        return write_mrd(path, *self.mrd(kspace, **fields))


def turned(order, readout_sign=1):
    return tuple(map(tuple, np.eye(3)[list(order)] * [[readout_sign], [1], [1]]))


def write_map(path, hertz_per_mm=(0, 0, 0), hertz=0, half_size=100):
    """A field map with a straight field in a box, as a user could type it."""
    faces = [[*(sign * np.eye(3)[axis]).tolist(), 1] for axis in range(3) for sign in (1, -1)]
    terms = [[0, 0, 0, hertz], *([*np.eye(3, dtype=int)[a].tolist(), half_size * hertz_per_mm[a]] for a in range(3))]
    path.write_text(
        "format: cdl-lambda/field-map\nversion: 1\ndate: 2026-01-02\nframe: {axes: null, console: '', lengths: known}\n"
        f"region: {{centre_mm: [0, 0, 0], half_size_mm: {[half_size] * 3}, faces: {faces}}}\nterms_hz: {terms}\n"
    )
    return path
