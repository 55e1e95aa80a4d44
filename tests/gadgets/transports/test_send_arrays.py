"""`send` with the formats that hold no MRD acquisitions."""

import console_files as consoles
import ismrmrd
import mrd_peers as peers
import nibabel
import numpy as np
import pytest
from bent_scans import FIT, Bent, turned, write_map
from mrd_peers import serving, stored_pixels
from output_images import read_provenance
from raw_files import ifft, phantom_kspace

from cdl_lambda.cli.main import run
from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.gadgets.readers.reading import read_scan
from cdl_lambda.gadgets.transports.client.request import Request
from cdl_lambda.gadgets.transports.client.sending import ready_to_send

VOLUME = phantom_kspace(6, 17, 20, volume=True)[0, 0]
AVERAGES = np.stack([consoles.noisy(VOLUME, seed=seed) for seed in range(3)])
COILS = phantom_kspace(2, 16, 20, coils=3)[:, :, 0]
PARTIAL = VOLUME * (np.arange(20) >= 5) * (np.arange(17) != 2)[:, None] * (np.arange(6) < 5)[:, None, None]


@pytest.fixture(scope="module")
def port():
    with serving("default") as address:
        yield str(address[1])


def npy(array):
    return lambda folder: consoles.write_npy(folder / "scan.npy", array)


def marge(folder):
    return consoles.write_mat(folder / "scan.mat", consoles.marge_variables(AVERAGES[:, :5], 6))


def mr_solutions(folder):
    consoles.write_mr_solutions(folder / "scan.mrd", VOLUME)
    return folder / "scan.mrd"


@pytest.mark.parametrize(
    ("write", "settings"),
    [
        (npy(PARTIAL), ["axes=zyx", "field_of_view=200,170,30"]),
        (npy(AVERAGES), ["axes=azyx", "readout_oversampling=2", "orientation=PLS"]),
        (npy(COILS), ["axes=scyx", "channels=0,2"]),
        (npy(AVERAGES[:2, 2:4]), ["axes=reyx"]),
        (npy(VOLUME[3, 3:, 4:]), ["axes=yx", "matrix=20,17,1", "center=6,5,0"]),
        (marge, ["orientation=xyz:IPL"]),
        (mr_solutions, []),
    ],
    ids=["partial", "averages", "coils", "contrasts", "placed", "MaRGE", "MR Solutions"],
)
def test_an_array_gives_the_image_of_recon(tmp_path, port, write, settings):
    options = [str(write(tmp_path)), "--set=iterations=2", *(f"--set=input.{setting}" for setting in settings)]
    assert run(["send", *options, "-o", str(tmp_path / "sent.nii"), "--port", port]) == 0
    assert run(["recon", *options, "-o", str(tmp_path / "replayed.nii")]) == 0
    sent, replayed = (nibabel.load(tmp_path / name) for name in ("sent.nii", "replayed.nii"))
    np.testing.assert_array_equal(sent.get_fdata(), replayed.get_fdata())
    np.testing.assert_allclose(sent.affine, replayed.affine, atol=1e-4)
    assert sent.header["sform_code"] == replayed.header["sform_code"]


def test_the_settings_of_a_local_config_are_applied_once(tmp_path, port):
    values = {"preset": "zero-filled", "upsample": 1, "input.axes": "yx", "input.readout_oversampling": 2}
    (tmp_path / "config.xml").write_text(peers.properties(**values))
    options = ["-o", str(tmp_path / "out.mrd"), "--config", str(tmp_path / "config.xml"), "--set", "clean=none"]
    assert run(["send", str(npy(COILS[0, 0])(tmp_path)), *options, "--port", port]) == 0
    np.testing.assert_allclose(stored_pixels(tmp_path / "out.mrd")[0], np.abs(ifft(COILS[0, 0]))[:, 5:15], atol=1e-5)


def test_the_lines_and_the_header_follow_the_specification(tmp_path):
    scan = read_scan(npy(PARTIAL)(tmp_path), InputSettings(axes="zyx"), print)
    lines = ready_to_send(scan, Request("default", {}), print)[0]
    (encoding,) = ismrmrd.xsd.CreateFromDocument(lines.xml).encoding
    size, limits = encoding.encodedSpace.matrixSize, encoding.encodingLimits
    placed = np.zeros((size.z, size.y, size.x), np.complex64)
    (block,) = lines.items
    for head, samples in zip(block.heads, block.samples, strict=True):
        row = int(head["idx"]["kspace_encode_step_1"]) - limits.kspace_encoding_step_1.center + size.y // 2
        partition = int(head["idx"]["kspace_encode_step_2"]) - limits.kspace_encoding_step_2.center + size.z // 2
        placed[partition, row, size.x // 2 - int(head["center_sample"]) :] = samples[0]
    np.testing.assert_array_equal(placed, PARTIAL.astype(np.complex64))
    assert len(block.samples) == 5 * 16


def test_gaps_within_a_line_are_reported(tmp_path, port, capsys):
    source = npy(COILS[0, 0] * (np.arange(20) != 3))(tmp_path)
    options = ["--set", "input.axes=yx", "--config", "zero-filled", "--port", port]
    assert run(["send", str(source), "-o", str(tmp_path / "out.mrd"), *options]) == 0
    assert "16 missing samples went out as measured zeros" in capsys.readouterr().err


def test_marges_axes_never_pass_for_the_patients(tmp_path, port):
    source = consoles.write_mat(tmp_path / "scan.mat", consoles.marge_variables(AVERAGES, 6, axesOrientation=[2, 1, 0]))
    assert run(["send", str(source), "--config", "zero-filled", "-o", str(tmp_path / "out.mrd"), "--port", port]) == 0
    assert read_provenance(tmp_path / "out.mrd")["orientation"] == "unknown"


def sent_image(tmp_path, sources, field_map=None, **settings):
    options = [f"--set=input.{key}={value}" for key, value in settings.items()]
    with serving(overrides={"field_map": field_map and str(field_map)}) as (_, port):
        code = run(["send", *map(str, sources), "-o", str(tmp_path / "out.mrd"), "--port", str(port), *options])
    return None if code else stored_pixels(tmp_path / "out.mrd")


@pytest.mark.parametrize("stated_by", ["file", "settings"])
def test_the_dwell_time_and_the_magnets_axes_reach_the_servers_field_map(tmp_path, stated_by):
    scan = Bent(axes=turned((2, 0, 1), -1))
    (fit := tmp_path / "fit.txt").write_text(FIT)
    if stated_by == "file":
        image = sent_image(tmp_path, [scan.write_marge(tmp_path / "scan.mat")], fit)
    else:
        wide = npy(scan.kspace(samples=np.arange(-40, 40) / 2) / 2**0.5)(tmp_path)
        image = sent_image(
            tmp_path, [wide], fit, **scan.settings(dwell_us=50, readout_oversampling=2, magnet_axes="-zxy")
        )
    assert scan.error(image) < 0.03


def test_an_assumed_field_of_view_does_not_place_the_servers_field_map(tmp_path, capsys):
    field_map = write_map(tmp_path / "magnet.yaml", (9, -7, 4))
    assert sent_image(tmp_path, [npy(VOLUME)(tmp_path)], field_map, axes="zyx", dwell_us=100) is None
    assert "set input.field_of_view" in capsys.readouterr().err


def test_a_pair_of_arrays_gives_its_field_to_the_server(tmp_path):
    scan = Bent()
    pair = [consoles.write_npy(tmp_path / f"{number}.npy", kspace) for number, kspace in enumerate(scan.pair(200))]
    assert scan.error(sent_image(tmp_path, pair, **scan.settings(join="shifted", echo_shift_us=200))) < 0.03
