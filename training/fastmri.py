"""Complex reference images from fastMRI's single- and multi-coil HDF5 files."""

from pathlib import Path

import h5py
import numpy as np
import torch

from ..config.errors import InputError
from ..core.mri.fourier import crop, ifft
from ..core.mri.phase import gaussian_blur

_TARGETS = ("reconstruction_esc", "reconstruction_rss")
_SIZE = 320


def survey(path: Path) -> tuple[str | None, int]:
    """The patient's id and the number of slices."""
    with h5py.File(path, "r") as file:
        if "kspace" not in file:
            raise ValueError("it has no `kspace`, so it is not a fastMRI file")
        if not any(name in file for name in _TARGETS):
            raise InputError(f"{path} is a fastMRI test file: it has no target, so it cannot be a reference")
        patient = file.attrs.get("patient_id")
        return None if patient is None else str(patient), len(file["kspace"])


def read_target(path: Path, index: int) -> np.ndarray:
    """One slice, cut to the file's target size (at most 320²), which removes the readout oversampling.

    Several coils give the root-sum-of-squares magnitude, with the phase of their combination.
    """
    with h5py.File(path, "r") as file:
        kspace = torch.from_numpy(file["kspace"][index].astype(np.complex64))
        stored = next(file[name] for name in _TARGETS if name in file).shape[-2:]
    rows, columns = (min(sizes) for sizes in zip(stored, kspace.shape[-2:], (_SIZE, _SIZE), strict=True))
    images = crop(ifft(kspace), (rows, columns))
    if images.ndim == 2:
        return images.numpy()
    images = images.to(torch.complex128)  # fastMRI's values are small enough for their products to underflow
    smooth = gaussian_blur(images, 4.0)
    flat = smooth.flatten(1)
    principal = torch.linalg.eigh(flat @ flat.mH).eigenvectors[:, -1]
    reference = torch.einsum("c,cyx->yx", principal.conj(), smooth)
    phase = ((smooth.conj() * images).sum(0) * reference).sgn()
    return (torch.linalg.vector_norm(images, dim=0) * phase).numpy()
