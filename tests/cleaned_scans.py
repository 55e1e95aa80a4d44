"""Shared by the tests of cleaning: a scan whose truth is known, and the stage on its own."""

import numpy as np
from raw_files import complex_noise, fft
from scenes import as_kspace, head

from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.cleaning.stage import clean

SIZE, LEVEL = 64, 0.08
STEPS = np.arange(SIZE) - SIZE // 2
TRUTH = fft(head(SIZE))


def noise(*shape, seed=0):
    return LEVEL * complex_noise((*shape, SIZE, SIZE), seed)


GOOD = TRUTH + noise()


def message(data, **fields):
    """From (ky, kx), (coils, ky, kx) or (coils, kz, ky, kx). Zeros were not measured."""
    data = data if data.ndim == 4 else data.reshape(-1, 1, *data.shape[-2:])
    return as_kspace(data, data.any(0), **fields)


def cleaned_scan(kspaces, **settings):
    notes = []
    return list(clean(kspaces, load_settings(None, settings), notes.append)), notes


def cleaned(data, **settings):
    return cleaned_scan([message(data) if isinstance(data, np.ndarray) else data], **settings)[0][0]


def error(result, truth=TRUTH):
    """The RMS error in noise levels, apart from a common phase. A scan without a fault has 1."""
    data = result.data.reshape(truth.shape)
    return np.sqrt(np.mean(abs(data * np.exp(1j * np.angle(np.vdot(data, truth))) - truth) ** 2)) / LEVEL
