"""Arrays in the folders of Nexus."""

import numpy as np
import pytest
from console_files import SPACE, head, noisy, write_nexus_lines, write_nexus_notes, write_npy
from raw_files import fft, ifft, phantom_kspace, write_clean
from sorted_scans import load, refusal

from cdl_lambda.cli.main import run

VOLUME = head(4)  # too few partitions for the content to tell
KSPACE = fft(VOLUME, SPACE)


@pytest.mark.parametrize(
    "definitions",
    [
        {"FOV": "0.2 0.16 0.04"},
        {"FOV": "0.04 0.2 0.16", "channel_order": "y z x"},
        {"FOV": "1 1 1", "encoding_fov": "0.2 0.16 0.04"},
    ],
)
def test_the_sequence_gives_axes_and_field_of_view(tmp_path, definitions):
    write_nexus_notes(tmp_path, encoding_dim="40 32 4", **definitions)
    result = load(write_npy(tmp_path / "kspace.npy", KSPACE))
    np.testing.assert_allclose(result.pixels[0, 0], VOLUME, atol=1e-5)
    assert result.slabs[0].geometry.field_of_view == (200, 160, 40)
    assert load(tmp_path, field_of_view=(3, 4, 5)).slabs[0].geometry.field_of_view == (3, 4, 5)


def test_averages_coils_and_oversampling_as_nexus_sorts_them(tmp_path):
    write_nexus_notes(tmp_path, encoding_dim="40 32 4", ro_oversampling=2, FOV="0.2 0.16 0.04")
    wide = fft(np.pad(VOLUME, [(0, 0), (0, 0), (20, 20)]), SPACE)
    result = load(write_npy(tmp_path / "kspace.npy", np.broadcast_to(wide, (3, 2, *wide.shape))))
    np.testing.assert_allclose(result.pixels[0], [VOLUME, VOLUME], atol=1e-5)
    assert (result.slabs[0].averages == 3).all() and result.slabs[0].geometry.field_of_view == (200, 160, 40)


@pytest.mark.parametrize("is_squeezed", [True, False])
@pytest.mark.parametrize("is_noted", [True, False])
@pytest.mark.parametrize("outer", [(3, 1), (4, 1), (3, 2), (1, 2), (1, 1)])
@pytest.mark.parametrize("depth", [1, 4])
def test_averages_and_coils_by_the_encoded_matrix(tmp_path, depth, outer, is_noted, is_squeezed):
    averages, coils = outer
    meta = {"acquisition_parameter": {"num_averages": averages}, "RxCard": {"num_channels": coils}}
    write_nexus_notes(tmp_path, meta if is_noted or outer == (1, 2) else None, encoding_dim=f"40 32 {depth}")
    stored = noisy(np.broadcast_to(fft(head(depth), SPACE), (*outer, depth, 32, 40)))
    result = load(write_npy(tmp_path / "kspace.npy", stored.squeeze() if is_squeezed else stored))
    (slab,) = result.slabs
    np.testing.assert_allclose(slab.data, stored.mean(0), atol=1e-5)
    assert (slab.averages == averages).all() and "warning" not in result.notes


def test_a_stack_that_is_not_the_noted_averages_stays_slices(tmp_path):
    write_nexus_notes(tmp_path, {"acquisition_parameter": {"num_averages": 2}}, encoding_dim="40 32 1")
    assert len(load(write_npy(tmp_path / "kspace.npy", fft(VOLUME))).slabs) == 4


def test_a_sequence_that_gives_only_the_field_of_view(tmp_path):
    write_nexus_notes(tmp_path, FOV="0.2 0.16 0.06")
    for axes, depth in [(SPACE, 60), (SPACE[1:], 5)]:
        result = load(write_npy(tmp_path / "kspace.npy", noisy(fft(head(), axes))))
        assert result.slabs[0].geometry.field_of_view == (200, 160, depth)


def test_partitions_that_a_script_has_transformed_stay_slices(tmp_path):
    write_nexus_notes(tmp_path, encoding_dim="40 32 12", FOV="0.2 0.16 0.06")
    result = load(write_npy(tmp_path / "kspace.npy", noisy(fft(head()), 1e-4)))
    np.testing.assert_allclose(result.pixels[:, 0, 0], head(), atol=1e-3)
    assert result.slabs[0].geometry.field_of_view == (200, 160, 5)


@pytest.mark.parametrize(
    "definitions", [{"FOV": "0.2 0.2 0.2", "encoding_dim": "64 64 4"}, {"FOV": "nan -1 x"}, {"encoding_dim": "inf 0"}]
)
def test_a_sequence_that_does_not_fit_changes_nothing(tmp_path, definitions):
    write_nexus_notes(tmp_path, **definitions)
    (tmp_path / "meta.json").write_text('{"acquisition_parameter": [')
    assert load(write_npy(tmp_path / "kspace.npy", fft(VOLUME))).slabs[0].geometry.field_of_view == (40, 32, 1)


@pytest.mark.parametrize("is_current", [True, False])
def test_which_file_of_a_folder_is_the_scan(tmp_path, is_current):
    write_nexus_notes(tmp_path, encoding_dim="40 32 4")
    if is_current:
        write_nexus_lines(tmp_path, KSPACE)
    else:
        write_npy(tmp_path / "raw_data.npy", KSPACE.reshape(1, 1, -1, 40))
    assert "order of their acquisition" in refusal(tmp_path) and "save_ismrmrd" in refusal(tmp_path)
    write_npy(tmp_path / "kspace.npy", KSPACE)
    write_npy(tmp_path / "image.npy", VOLUME)
    assert load(tmp_path).pixels.shape == (1, 1, 4, 32, 40)
    write_clean(tmp_path / ("data.mrd" if is_current else "ismrmrd.h5"), phantom_kspace())
    assert load(tmp_path).pixels.shape == (1, 1, 1, 20, 24)


def test_the_measured_sphere(shared_data, capsys):
    folder = shared_data / "raw/sphere-47mT/repeat-1"
    expected = ifft(np.load(folder / "kspace.npy"), SPACE)
    np.testing.assert_allclose(load(folder).pixels[0, 0], expected, atol=1e-5 * abs(expected).max())
    assert run(["inspect", str(folder / "kspace.npy")]) == 0
    text = capsys.readouterr().out
    assert "140 × 140 × 140 mm" in text and "tse_3d, TR 600 ms, TE 10 ms, 2.023 MHz" in text
