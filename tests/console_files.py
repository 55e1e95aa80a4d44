"""Files in the layouts of the consoles. Written with numpy and scipy alone, not with the product's code."""

import json
import struct

import h5py
import numpy as np
import scipy.io
from raw_files import complex_noise, fft, ifft

SPACE = (-3, -2, -1)
MRS_TEXT = (
    ':PPL C:\\seq\\FE3D.ppl\r\n:OBSERVE_FREQUENCY "1H", 2219495.0, MHz, kHz, Hz, rx1MHz\r\n'
    ":VIEWS_PER_SEGMENT views_per_seg, 1\r\n:SLICE_THICKNESS gs_var, -168, 6\r\n"
    ":SLICE_SEPARATION slice_offset, 1000, 8\r\n:FOV 250\r\n:FOV_READ_OFF fov_read_off, 1, 0\r\n:END\r\n"
)


def head(nz=12, ny=32, nx=40):
    """A 3D object (z, y, x) without any symmetry, with a smooth phase."""
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, size, endpoint=False) for size in (nz, ny, nx)), indexing="ij")
    radius = np.sqrt(((x - 0.05) / 0.75) ** 2 + ((y + 0.1) / 0.65) ** 2 + ((z - 0.05) / 0.8) ** 2 * (nz > 1))
    spot = (x - 0.3 + 0.3 * z) ** 2 + (y + 0.3) ** 2 < 0.04
    return ((radius < 1) * (1 + 0.2 * x + spot) - 0.5 * (radius < 0.4)) * np.exp(0.4j * (x + y * z))


def noisy(kspace, level=0.02, seed=0):
    return (kspace + level * complex_noise(kspace.shape, seed)).astype(np.complex64)


def write_mr_solutions(path, kspace, kind=0x15, text=MRS_TEXT):
    """`kspace` is ([experiment, echo, slice,] kz, ky, kx)."""
    kspace = kspace.reshape((1,) * (6 - kspace.ndim) + kspace.shape)
    experiments, echoes, slices, partitions, views, samples = kspace.shape
    header = bytearray(512)
    struct.pack_into("<4i2xH", header, 0, samples, views, partitions, slices, kind)
    struct.pack_into("<2i", header, 152, echoes, experiments)
    ordered = kspace.swapaxes(3, 4)
    parts = np.stack([ordered.real, ordered.imag], -1).astype(
        {0x13: "<i2", 0x14: "<i4", 0x15: "<f4", 0x16: "<f8"}[kind]
    )
    path.write_bytes(header + parts.tobytes() + (bytes(120) + text.encode() if text else b""))
    return path


def write_prospa(path, kspace, **parameters):
    """`kspace` is ([kz,] ky, kx). With parameters, acqu.par is written too."""
    sizes = [*kspace.shape[::-1], 1, 1][:4]
    path.write_bytes(b"SORPATAD1.1V" + struct.pack("<5i", 501, *sizes) + kspace.astype("<c8").tobytes())
    if parameters:
        path.with_name("acqu.par").write_text("".join(f"{name} = {value}\r\n" for name, value in parameters.items()))
    return path


def marge_variables(scans, partitions, *, oversampling=1, sign=1, **changes):
    """What MaRGE's RARE saves for `scans` (scan, measured partition, phase, oversampled readout)."""
    count, measured, rows, wide = scans.shape
    columns = wide // oversampling
    variables = {
        **{
            "seqName": "RarePyPulseq",
            "input_keys": ["nScans"],
            "nScans": count,
            "nPoints": [columns, rows, partitions],
        },
        **{"fov": [8.0, 16.0, 20.0], "dfov": [0.0, 0.0, 0.0], "axesOrientation": [2, 1, 0], "rd_direction": 1},
        **{"larmorFreq": 3.05, "repetitionTime": 300.0, "echoSpacing": 10.0, "etl": 4, "sweepOrder": np.arange(rows)},
        **{"partialAcquisition": measured - partitions // 2, "data_full": scans, **changes},
    }
    first = wide // 2 - columns // 2
    mean = np.pad(scans.mean(0), ((0, partitions - measured), (0, 0), (0, 0)))
    kspace = fft(ifft(mean, (-1,))[..., first : first + columns], (-1,)) / np.sqrt(oversampling)
    shares = (np.divide(variables["dfov"], variables["fov"]) / 10)[variables["axesOrientation"]]
    shares[0] *= variables["rd_direction"]
    kz, ky, kx = np.meshgrid(*(np.arange(size) - size / 2 for size in kspace.shape), indexing="ij")
    kspace = kspace * np.exp(sign * 2j * np.pi * (shares[0] * (kx + 0.5) + shares[1] * ky + shares[2] * kz))
    image = np.fft.ifftshift(np.fft.ifftn(np.fft.ifftshift(kspace)))
    return variables | {"kSpace3D": kspace, "image3D": image}


def write_mat(path, variables, **options):
    scipy.io.savemat(path, variables, **options)
    return path


def write_npy(path, array):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path, array)
    return path


def write_nexus_lines(folder, kspace):
    """rx_data.h5."""
    folder.mkdir(parents=True, exist_ok=True)
    with h5py.File(folder / "rx_data.h5", "w") as file:
        file.create_group("meta")
        for number, line in enumerate(kspace.reshape(-1, 1, kspace.shape[-1])):
            file[f"receive_data/{number}/processed_data"] = line
    return folder / "rx_data.h5"


def write_nexus_notes(folder, meta=None, **definitions):
    """sequence.seq and meta.json."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = "".join(f"{name} {value} \n" for name, value in definitions.items())
    (folder / "sequence.seq").write_text(f"[VERSION]\nmajor 1\n\n[DEFINITIONS]\n{lines}\n# Blocks\n[BLOCKS]\n1 2 3\n")
    (folder / "meta.json").write_text(
        json.dumps({"acquisition_parameter": {"larmor_frequency": 2022902.0}} | (meta or {}))
    )
