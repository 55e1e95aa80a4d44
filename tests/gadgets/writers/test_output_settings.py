"""Window attributes, 16-bit images, and DICOM files without a folder of their own."""

import io
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import mrd_peers as peers
import nibabel
import numpy as np
import pydicom
import pytest
from output_images import make_images, random_volume, read_mrd
from raw_files import clean_xml, ifft, make_lines, phantom_kspace, stream_bytes, write_clean

from cdl_lambda import InputError, reconstruct
from cdl_lambda.cli.main import run
from cdl_lambda.config.loader import load_settings
from cdl_lambda.config.output_settings import OutputSettings
from cdl_lambda.gadgets.transports.pipe import run_pipe
from cdl_lambda.gadgets.transports.watcher.finished_scans import FILE_NAME
from cdl_lambda.gadgets.transports.watcher.folder_watcher import Watcher
from cdl_lambda.gadgets.writers import atomic
from cdl_lambda.gadgets.writers.writing import write_images

# A dim slice comes first, and the brightest is neither the first nor the last.
KSPACE = 1e-5 * phantom_kspace(3, 16, 20) * np.float32([0.05, 1, 0.5])[:, None, None, None, None]
TRUTH = abs(ifft(KSPACE[:, 0, 0]))
STEP = TRUTH.max() / 32767
SCAN = stream_bytes(clean_xml(KSPACE), make_lines(KSPACE))
LOOSE = OutputSettings(dicom_folder=False)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_clean("scan.h5", KSPACE)


def windowed(images):
    """The grey values from 0 to 1 that a reader of the window attributes shows."""
    centres, widths = (
        np.array([[[float(each.meta[key])]] for each in images]) for key in ("WindowCenter", "WindowWidth")
    )
    return ((np.stack([each.data[0, 0] for each in images]) - centres) / widths + 0.5).clip(0, 1)


def grey(magnitude):
    return (magnitude / np.percentile(magnitude, 99.9)).clip(0, 1)


def assert_16_bit(images):
    stored = np.stack([image.data[0, 0] for image in images])
    assert stored.dtype == np.uint16 and stored.max() == 32767
    np.testing.assert_allclose(stored, TRUTH / STEP, atol=0.51)
    assert [float(image.meta["CDL_LAMBDA_Step"]) for image in images] == pytest.approx([STEP] * 3, rel=1e-5)
    np.testing.assert_allclose(windowed(images), grey(TRUTH), atol=1e-4)
    assert all(image.meta["GADGETRON_WindowWidth"] == image.meta["WindowWidth"] for image in images)


def test_float_images_have_the_window_of_their_series_in_text_that_dicom_takes():
    reconstruct("scan.h5", "zero-filled").save("out.mrd")
    images = read_mrd("out.mrd")
    assert images[0].data.dtype == np.float32
    np.testing.assert_allclose(windowed(images), grey(TRUTH), atol=1e-4)
    for key in ("WindowCenter", "WindowWidth"):
        assert pydicom.valuerep.is_valid_ds(images[0].meta[key])


def test_online_a_slab_has_one_window_and_that_of_separate_slices_only_widens():
    slab = phantom_kspace(4, 16, 20, volume=True)
    with peers.serving() as address:
        whole, apart = (peers.talk(address, scan) for scan in (stream_bytes(clean_xml(slab), make_lines(slab)), SCAN))
    np.testing.assert_allclose(windowed(whole.images), grey(abs(ifft(slab[0, 0], (0, 1, 2)))), atol=1e-4)
    first, second, third = (float(image.meta["WindowWidth"]) for image in apart.images)
    assert (first, second) == pytest.approx([np.percentile(each, 99.9) for each in TRUTH[:2]], rel=1e-4)
    assert third == second


def test_16_bit_files_have_one_scale_and_the_way_back():
    for name in ("out.mrd", "out.nii.gz"):
        assert run(f"recon scan.h5 -o {name} --config zero-filled --set output.pixels=uint16".split()) == 0
    assert_16_bit(read_mrd("out.mrd"))
    nifti = nibabel.load("out.nii.gz")
    assert nifti.get_data_dtype() == np.uint16
    np.testing.assert_allclose(nifti.get_fdata().T, TRUTH, atol=0.52 * STEP)


def test_16_bit_images_online_are_those_of_the_file():
    with peers.serving() as address:
        assert_16_bit(peers.talk(address, peers.parameters(output={"pixels": "uint16"}), SCAN).images)
        assert run(f"send scan.h5 -o out.npy --port {address[1]} --set output.pixels=uint16".split()) == 0
    np.testing.assert_allclose(np.load("out.npy"), TRUTH, atol=0.52 * STEP)


def test_16_bit_previews_results_and_maps_each_have_their_own_scale():
    settings = {"output.pixels": "uint16", "upsample": 1, "lambda_maps": 1}
    with peers.serving("fast", settings, preview=True) as address:
        reply = peers.talk(address, SCAN)
    reconstruct("scan.h5", "fast", **settings).save("out.mrd")
    assert [image.image_series_index for image in reply.images[:3]] == [1001] * 3
    assert_16_bit(reply.images[:3])
    for series in (1, 50001):
        np.testing.assert_array_equal(reply.pixels(series), peers.stored_pixels("out.mrd", series))
        assert reply.pixels(series).max() == 32767


def test_a_pipe_that_fails_still_gives_the_16_bit_images_that_it_held_back():
    sink = io.BytesIO()
    with pytest.raises(InputError):
        run_pipe(io.BytesIO(SCAN[:-2] + b"junk"), sink, load_settings("zero-filled", {"output.pixels": "uint16"}))
    assert_16_bit(peers.Reply().read(io.BytesIO(sink.getvalue())).images)


def test_black_images_stay_black():
    images = make_images(np.zeros((2, 4, 4)))
    write_images(Path("out.mrd"), images, b"", False, output=OutputSettings(pixels="uint16"))
    assert not windowed(read_mrd("out.mrd")).any()


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_dicom_files_lie_directly_in_a_folder_that_holds_other_files(capsys):
    Path("job").mkdir()
    Path("job/device.json").write_text("{}")
    shutil.copy("scan.h5", "job/scan-01.h5")
    options = "-o job --format dcm --config zero-filled --set output.dicom_folder=false"
    assert run(f"recon scan.h5 job/scan-01.h5 {options}".split()) == 0
    assert "scan-*.dcm" in capsys.readouterr().err
    files = [f"{stem}-01-000{number}.dcm" for stem in ("scan", "scan-01") for number in (1, 2, 3)]
    assert names("job") == sorted([*files, "device.json", "scan-01.h5"])
    stored = np.stack([pydicom.dcmread(f"job/{name}").pixel_array for name in files[:3]])
    np.testing.assert_allclose(stored, TRUTH / STEP, atol=0.51)
    if shutil.which("dciodvfy"):
        assert b"Error" not in subprocess.run(["dciodvfy", f"job/{files[0]}"], capture_output=True).stderr

    assert run(f"recon scan.h5 {options}".split()) == 1
    assert "scan-01-0001.dcm exists already" in capsys.readouterr().err
    reconstruct(KSPACE[0, 0, 0], "zero-filled", dicom_folder=False).save("job/scan.dcm", overwrite=True)
    assert names("job") == sorted([files[0], *files[3:], "device.json", "scan-01.h5"])


def test_loose_files_are_replaced_all_or_none(monkeypatch):
    write_images(Path("job/a.dcm"), make_images(random_volume()[:2]), b"", False, output=LOOSE)
    before, move = {path.name: path.read_bytes() for path in Path("job").iterdir()}, atomic._move_without_replacing

    def fail_at_the_last(draft, path):
        if path.name.endswith("0003.dcm"):
            raise OSError(28, "No space left on device")
        move(draft, path)

    monkeypatch.setattr(atomic, "_move_without_replacing", fail_at_the_last)
    with pytest.raises(InputError, match="No space"):
        write_images(Path("job/a.dcm"), make_images(random_volume(seed=1)), b"", True, output=LOOSE)
    assert {path.name: path.read_bytes() for path in Path("job").iterdir()} == before


def test_the_watcher_recognises_loose_files_that_its_ledger_missed(caplog):
    Path("scans").mkdir()
    shutil.copy("scan.h5", "scans")
    settings = load_settings("zero-filled", {"output.dicom_folder": False})
    for _ in range(2):
        options = {"suffix": ".dcm", "patterns": ("*.h5",), "settle_seconds": 0}
        with closing(Watcher(Path("scans"), Path("job"), settings, **options)) as watcher:
            watcher.poll()
            watcher.poll()
        Path("job", FILE_NAME).unlink()
        stored = np.stack([pydicom.dcmread(path).pixel_array for path in sorted(Path("job").glob("*.dcm"))])
        np.testing.assert_allclose(stored, TRUTH / STEP, atol=0.51)
    assert "exists already" not in caplog.text


def test_send_writes_loose_files_by_the_sites_config():
    Path("site.yaml").write_text("preset: zero-filled\noutput:\n  dicom_folder: false\n")
    with peers.serving() as (_, port):
        assert run(f"send scan.h5 -o job/a.dcm --port {port} --config site.yaml".split()) == 0
    assert names("job") == [f"a-01-000{number}.dcm" for number in (1, 2, 3)]
