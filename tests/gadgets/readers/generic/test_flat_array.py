"""All samples in one row, alone and with MRI4ALL's tables."""

import numpy as np
import pytest
from console_files import SPACE, head, write_npy
from raw_files import fft
from sorted_scans import load, refusal

VOLUME = head(4)
KSPACE = fft(VOLUME, SPACE)
MATRIX = (40, 32, 4)


@pytest.mark.parametrize("shape", [(-1,), (1, -1)])
def test_the_matrix_cuts_the_row(tmp_path, shape):
    path = write_npy(tmp_path / "raw.npy", KSPACE.reshape(shape))
    assert "--set input.matrix=" in refusal(path)
    np.testing.assert_allclose(load(path, matrix=MATRIX).pixels[0, 0], VOLUME, atol=1e-5)
    assert "does not fill" in refusal(path, matrix=(40, 30, 4))


def test_other_orders_and_repeats_need_the_axes(tmp_path):
    path = write_npy(tmp_path / "raw.npy", np.stack([KSPACE, 3 * KSPACE]).transpose(2, 0, 1, 3).ravel())
    assert "2 times" in refusal(path, matrix=MATRIX)
    np.testing.assert_allclose(load(path, matrix=MATRIX, axes="yazx").pixels[0, 0], 2 * VOLUME, atol=1e-5)


def write_mri4all(folder, repeats=1):
    """Centre-out and RF-spoiled. Its steps run against the array's indices."""
    steps = sorted(((y, z) for y in range(-15, 17) for z in range(-1, 3)), key=lambda step: np.hypot(*step)) * repeats
    degrees = 117 * np.cumsum(np.arange(len(steps))) % 360
    lines = [
        KSPACE[2 - z, 16 - y] / np.exp(1j * np.pi * turn / 180) for (y, z), turn in zip(steps, degrees, strict=True)
    ]
    for name, array in {"pe_order": steps, "adc_phase": degrees, "raw": np.concatenate(lines)}.items():
        write_npy(folder / f"{name}.npy", array)


@pytest.mark.parametrize("repeats", [1, 2])
def test_mri4alls_tables_sort_the_lines(tmp_path, repeats):
    write_mri4all(tmp_path, repeats)
    assert refusal(tmp_path).endswith("--set input.matrix=40,32,4")
    result = load(tmp_path, matrix=MATRIX)
    np.testing.assert_allclose(result.pixels[0, 0], VOLUME, atol=1e-5)
    assert (result.slabs[0].averages == repeats).all()


def test_tables_that_do_not_fit_are_refused(tmp_path):
    write_mri4all(tmp_path)
    for matrix in ((20, 64, 4), (40, 4, 32)):
        assert "does not fit" in refusal(tmp_path, matrix=matrix)
    write_npy(tmp_path / "adc_phase.npy", np.zeros(3))
    assert "3 phases" in refusal(tmp_path, matrix=MATRIX)
    (tmp_path / "pe_order.npy").write_text("broken")
    assert "pe_order.npy is damaged" in refusal(tmp_path, matrix=MATRIX)
