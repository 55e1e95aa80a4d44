import shutil

import numpy as np
from console_files import SPACE, head, write_prospa
from raw_files import fft
from sorted_scans import load, refusal

from cdl_lambda.cli.main import run

VOLUME = head()
KSPACE = fft(VOLUME, SPACE)
PARAMETERS = {"FOVread": 230, "FOVphase1": 200, "FOVphase2": "125d", "nPhase1": 32, "nPhase2": 12}


def test_a_volume_by_its_file_or_its_folder(tmp_path):
    path = write_prospa(tmp_path / "data.3d", KSPACE, **PARAMETERS)
    write_prospa(tmp_path / "trajectory.2d", KSPACE[0])
    for source in (path, tmp_path):
        result = load(source)
        np.testing.assert_allclose(result.pixels[0, 0], VOLUME, atol=1e-5)
        assert result.slabs[0].geometry.field_of_view == (230, 200, 125)


def test_a_slice_with_and_without_parameters(tmp_path):
    result = load(write_prospa(tmp_path / "data.2d", fft(VOLUME[6])))
    np.testing.assert_allclose(result.pixels[0, 0, 0], VOLUME[6], atol=1e-5)
    assert "no readable acqu.par" in result.notes
    assert load(write_prospa(tmp_path / "data.2d", KSPACE[6], **PARAMETERS)).slabs[0].geometry.field_of_view == (
        230,
        200,
        1,
    )


def test_oversampling_and_half_fourier(tmp_path):
    wide = fft(np.pad(VOLUME, [(0, 0), (0, 0), (20, 20)]), SPACE)[:, :20]
    path = write_prospa(tmp_path / "data.3d", wide, **PARAMETERS, overSampling='"yes"', halfFourier='"yes"')
    (slab,) = load(path).slabs
    np.testing.assert_allclose(slab.data[0], KSPACE * (np.arange(32) < 20)[:, None], atol=1e-4)
    assert slab.geometry.field_of_view == (230, 200, 125)


def test_the_parameters_of_another_scan_are_not_used(tmp_path):
    result = load(write_prospa(tmp_path / "data.3d", KSPACE[:, 2:-2], **PARAMETERS))
    assert result.slabs[0].geometry.field_of_view == (40, 28, 12) and "was not used" in result.notes


def test_the_files_that_prospa_wrote(shared_data, tmp_path, capsys):
    folder = shared_data / "raw/other-writers/prospa"
    assert "real numbers, and no k-space" in refusal(folder / "trajectory.2d")
    shutil.copy(folder / "acqu.par", tmp_path)
    assert run(["inspect", str(write_prospa(tmp_path / "data.3d", fft(head(25, 155, 16), SPACE)))]) == 0
    text = capsys.readouterr().out
    assert "230 × 230 × 125 mm" in text and "TSE3D_V3_0_4_crush, TR 500 ms, TE 20 ms, 2.081 MHz" in text


def test_terranova_has_names_and_units_of_its_own(tmp_path, capsys):
    own = {
        "FOVr": 120,
        "FOVp1": 100,
        "FOVp2": 80,
        "Nphase1": 32,
        "Nphase2": 12,
        "b1freq": 1839,
        "TR": 4,
        "echoTime": 200,
    }
    assert run(["inspect", str(write_prospa(tmp_path / "data.3d", KSPACE, **own))]) == 0
    text = capsys.readouterr().out
    assert "120 × 100 × 80 mm" in text and "TR 4000 ms, TE 200 ms, 0.001839 MHz" in text
    assert "was not used" in load(write_prospa(tmp_path / "data.3d", KSPACE[:, 2:], **own)).notes


def test_the_scans_of_a_terranova(shared_data, tmp_path):
    for name in ("16x16", "32x32"):
        (slab,) = load(shared_data / "raw/other-writers/terranova" / name).slabs
        assert slab.geometry.field_of_view[:2] == (120, 120)
        np.save(tmp_path / "k.npy", slab.data[0, 0])
        assert "--set" not in load(tmp_path / "k.npy").notes
