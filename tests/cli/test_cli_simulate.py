import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import ismrmrd
import nibabel
import numpy as np
import pytest
from output_images import read_mrd, read_provenance
from raw_files import ifft

from cdl_lambda.cli.demo import sample_head
from cdl_lambda.cli.main import run

WITHOUT_TRAIN_EXTRA = """
import sys
sys.modules.update(dict.fromkeys(["sporco", "skimage", "tensorboard"]))
from cdl_lambda.cli.main import main
main()
"""


def blobs(rows=48, columns=64):
    """Two smooth slices, so that half the matrix loses nothing."""
    y, x = np.meshgrid(np.arange(rows) / rows, np.arange(columns) / columns, indexing="ij")
    return np.stack([np.exp(-((x - centre) ** 2 + (y - 0.45) ** 2) / 0.02) for centre in (0.4, 0.6)])


@pytest.fixture(autouse=True)
def _image_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("image.npy", blobs())


def simulate(arguments):
    return run(["simulate", *arguments.split()])


def read_strictly(path):
    with ismrmrd.File(path, "r") as file:
        header, lines = file["dataset"].header, file["dataset"].acquisitions[:]
    matrix = header.encoding[0].encodedSpace.matrixSize
    return header, lines, np.array([line.data for line in lines]).reshape(-1, matrix.y, matrix.x)


def test_a_noise_free_scan_reconstructs_to_its_image_without_any_repair(capsys):
    assert simulate("image.npy -o raw.mrd --noise 0 --field-of-view 128,144,3") == 0
    options = ["--config", "zero-filled", "--upsample", "2", "--set", "input.orientation=LPS"]
    assert run(["recon", "raw.mrd", "-o", "out.nii", *options]) == 0
    nifti = nibabel.load("out.nii")
    np.testing.assert_allclose(nifti.get_fdata().T, blobs(), atol=0.01)
    assert nifti.header.get_zooms() == (2, 3, 3)
    assert [line for line in capsys.readouterr().err.splitlines() if "wrote" not in line and "of 2" not in line] == []


def test_the_ismrmrd_library_reads_the_file():
    assert simulate("image.npy -o raw.h5 --matrix 32,24 --noise 0") == 0
    _, lines, kspace = read_strictly("raw.h5")
    np.testing.assert_allclose(abs(ifft(kspace)), blobs(24, 32), atol=0.01)
    assert [index for index, line in enumerate(lines) if line.is_flag_set(ismrmrd.ACQ_LAST_IN_SLICE)] == [23, 47]
    assert (lines[25].idx.slice, lines[25].idx.kspace_encode_step_1, lines[25].center_sample) == (1, 1, 16)


@pytest.mark.skipif(not shutil.which("ismrmrd_recon_cartesian_2d"), reason="needs ismrmrd-tools")
def test_the_reference_reconstruction_reads_the_file():
    np.save("image.npy", blobs()[:1])
    assert simulate("image.npy -o raw.h5") == 0
    assert run(["recon", "raw.h5", "-o", "out.mrd", "--config", "zero-filled"]) == 0
    subprocess.run(["ismrmrd_recon_cartesian_2d", "raw.h5"], check=True, capture_output=True)
    with h5py.File("raw.h5") as file:
        theirs = file["dataset/cpp/data"][0] / (24 * 32) ** 0.5
    np.testing.assert_allclose(read_mrd("out.mrd")[0].data, theirs, atol=1e-4)


def test_the_noise_is_seeded_and_has_the_stated_variance():
    kspaces = []
    for flags in ("--noise 0", "--noise 0.3", "--noise 0.3", "--noise 0.3 --seed 1"):
        assert simulate(f"image.npy -o raw.mrd --matrix 31 --overwrite {flags}") == 0
        kspaces.append(read_strictly("raw.mrd")[2])
    clean, noisy, again, other = kspaces
    assert np.array_equal(noisy, again) and not np.array_equal(noisy, other)
    assert np.mean(abs(noisy - clean) ** 2) / np.mean(abs(clean) ** 2) == pytest.approx(0.15, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.png -o raw.mrd", "absent.png"),
        ("taken.h5 -o raw.mrd", "taken.h5"),
        ("image.npy -o raw.png", "must end in .mrd or .h5"),
        ("image.npy -o taken.h5", "--overwrite"),
        ("taken.h5 -o taken.h5 --overwrite", "would replace the input"),
        ("image.npy -o raw.mrd --matrix 64", "exceeds"),
        ("image.npy -o raw.mrd --matrix 8.5", "whole numbers"),
        ("image.npy -o raw.mrd --field-of-view 1,2", "3 positive numbers"),
        ("image.npy -o raw.mrd --noise nan", "--noise"),
    ],
)
def test_a_fault_is_one_line_and_writes_nothing(arguments, cause, capsys):
    Path("taken.h5").write_text("keep")
    assert simulate(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert sorted(map(str, Path().iterdir())) == ["image.npy", "taken.h5"]
    assert Path("taken.h5").read_text() == "keep"


def test_the_demo_beats_zero_filling_without_the_train_extra_and_replaces_its_own_files():
    Path("demo").mkdir()
    ours = ["demo-image.nii.gz", "demo-raw.mrd", "demo.png"]
    for name in (*ours, "notes.txt"):
        Path("demo", name).write_text("from before")
    result = subprocess.run([sys.executable, "-c", WITHOUT_TRAIN_EXTRA, "demo"], capture_output=True, timeout=600)
    assert result.returncode == 0, result.stderr.decode()
    assert sorted(path.name for path in Path("demo").iterdir()) == [*ours, "notes.txt"]
    assert read_provenance(Path("demo/demo.png"))["method"] == "cdl"

    assert run(["recon", "demo/demo-raw.mrd", "-o", "before.nii", "--config", "zero-filled", "--upsample", "2"]) == 0
    images = (nibabel.load(name).get_fdata().T[0] for name in ("before.nii", "demo/demo-image.nii.gz"))
    before, after = (np.mean((image - sample_head()) ** 2) for image in images)
    assert after < 0.6 * before
