import json
import shutil
import subprocess

import mrd_peers as peers
import numpy as np
import pydicom
import pytest
import torch
from PIL import Image as Picture
from plain_maths import convolve
from raw_files import clean_xml, fft, make_lines, phantom_kspace, stream_bytes, write_clean
from scenes import as_kspace, coil_maps, head, measured, pixels_of

from cdl_lambda.cli.main import run
from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.config.settings import Settings
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget

KSPACE = phantom_kspace(2, 25, 28, noise=0.2)


@pytest.fixture
def recon(tmp_path):
    raw = write_clean(tmp_path / "raw.h5", KSPACE)
    return lambda output, *options: run(["recon", str(raw), "-o", str(tmp_path / output), *options])


def test_shares_and_maps_agree_with_direct_convolution():
    (image,) = CdlGadget(Settings(dictionary="k16-9"), explain=True)(as_kspace(KSPACE[0]))
    dictionary, kspace = load_dictionary("k16-9").value, torch.from_numpy(KSPACE[0, 0])
    result = load_model("default").value(kspace, torch.ones(25, 28), dictionary, iterations=6, details=True)
    parts = [convolve(*pair) for pair in zip(result.codes[0].numpy(), dictionary.filters.numpy(), strict=True)]
    energies = np.square(np.abs(parts)).sum((1, 2))
    assert [use.number for use in image.filters] == np.argsort(-energies).tolist()
    np.testing.assert_allclose(
        [use.share for use in image.filters], np.sort(energies)[::-1] / energies.sum(), atol=1e-4
    )
    first = image.filters[0]
    smooth = convolve(result.lambda_maps[0, first.number].mean(-1).numpy(), np.outer([1, 2, 1], [1, 2, 1]) / 16)
    # The centres of both grids coincide: 25//2 with 50//2, and 28//2 with 56//2.
    np.testing.assert_allclose(first.lambda_map, smooth[1::2, 0::2], atol=5e-3)
    np.testing.assert_allclose(image.explanation.objective, result.objective[0], rtol=1e-4)


def test_a_slab_solved_across_its_readout_is_explained_slice_by_slice():
    averages = np.ones((12, 24, 24))
    averages[[1, 11]] = 0
    volume = (coil_maps(24) * head(24))[:, None] * np.linspace(0.5, 1, 12)[:, None, None]
    kspace = as_kspace(measured(fft(volume, (1, 2, 3)), averages, 0.05), averages)
    images = list(CdlGadget(Settings(iterations=2, keep_filters=8), explain=True)(kspace))
    np.testing.assert_array_equal([image.pixels for image in images], pixels_of(kspace, iterations=2, keep_filters=8))
    for image in images:
        assert image.explanation.removed.shape == image.explanation.zero_filled.shape == (48, 48)
        assert [use.lambda_map.shape for use in image.filters] == [(24, 24)] * 8


def test_online_and_offline_give_the_same_series_and_the_same_image_as_without(recon, tmp_path):
    assert recon("plain.mrd") == recon("maps.mrd", "--lambda-maps", "2") == 0
    with peers.serving("default") as address:
        scan = stream_bytes(clean_xml(KSPACE), make_lines(KSPACE))
        reply = peers.talk(address, peers.config_name("default"), peers.parameters(lambda_maps=2), scan)
    assert [image.image_series_index for image in reply.images] == [1, 50001, 50002] * 2
    np.testing.assert_array_equal(reply.pixels(1), peers.stored_pixels(tmp_path / "plain.mrd"))
    for series in (1, 50001, 50002):
        np.testing.assert_array_equal(reply.pixels(series), peers.stored_pixels(tmp_path / "maps.mrd", series))
    image, *maps = reply.images[:3]
    first, second = (json.loads(item.meta["CDL_LAMBDA_Map"]) for item in maps)
    assert (first["rank"], second["rank"]) == (1, 2) and first["share"] >= second["share"]
    assert maps[0].meta["SeriesDescription"] == "Lambda-map of rank 1"
    assert all(list(getattr(maps[0], key)) == list(getattr(image, key)) for key in ("position", "field_of_view"))


def test_dicom_holds_the_maps_in_their_own_units(recon, tmp_path):
    assert recon("a.mrd", "--lambda-maps", "1") == recon("a.dcm", "--lambda-maps", "1") == 0
    assert recon("a.dcm", "--lambda-maps", "1", "--overwrite") == 0
    path = tmp_path / "a.dcm" / "50001-0002.dcm"
    file = pydicom.dcmread(path)
    values = file.pixel_array * file.RealWorldValueMappingSequence[0].RealWorldValueSlope
    np.testing.assert_allclose(values, peers.stored_pixels(tmp_path / "a.mrd", 50001)[1], atol=1e-3)
    if shutil.which("dciodvfy"):
        assert b"Error" not in subprocess.run(["dciodvfy", path], capture_output=True).stderr


def test_a_png_shows_each_map_as_large_as_its_slice(recon, tmp_path):
    assert recon("a.png", "--lambda-maps", "1", "--set", "input.orientation=LPS") == 0
    sheet = np.asarray(Picture.open(tmp_path / "a.png"))
    assert sheet[-len(sheet) // 4 :, -sheet.shape[1] // 4 :].mean() > 50


def test_maps_that_cannot_be_made_are_mentioned(recon, capsys):
    assert recon("a.mrd", "--lambda-maps", "4", "--keep-filters", "2") == 0
    assert "2 Λ-maps and not 4" in capsys.readouterr().err
    assert recon("b.mrd", "--lambda-maps", "4", "--adapt", "--config", "zero-filled") == 0
    assert "ignored adapt, lambda_maps" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["a.npy", "a.nii.gz"])
def test_single_arrays_refuse_them(recon, tmp_path, capsys, name):
    assert recon(name, "--lambda-maps", "1") == 1
    assert "cannot hold" in capsys.readouterr().err and not (tmp_path / name).exists()


def test_send_keeps_them_where_the_format_can(recon, tmp_path, capsys):
    with peers.serving("default", {"lambda_maps": 2}) as (_, port):
        codes = [
            run(["send", str(tmp_path / "raw.h5"), "-o", str(tmp_path / name), "--port", str(port)])
            for name in ("a.dcm", "a.npy", "a.html")
        ]
    messages = capsys.readouterr().err
    assert codes == [0, 0, 1] and "cdl-lambda recon" in messages and messages.count("left out the Λ-maps") == 1
    assert {file.name.split("-")[0] for file in (tmp_path / "a.dcm").iterdir()} == {"01", "50001", "50002"}
    assert "Residual 0." in pydicom.dcmread(tmp_path / "a.dcm" / "01-0001.dcm").DerivationDescription
    assert np.load(tmp_path / "a.npy").shape == (2, 50, 56)
