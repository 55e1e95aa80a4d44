import re
import runpy
import sys
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from PIL import Image as Picture
from raw_files import phantom, phantom_kspace, write_clean

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_clean(tmp_path / "raw.mrd", phantom_kspace(2, 32, 32))

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_array_example_lowers_the_error(run_example):
    before, after = map(float, re.findall(r"error ([\d.]+)%", run_example("reconstruct_array.py")))
    assert after < 0.8 * before
    assert Path("array.png").is_file()


def test_the_file_example_writes_the_phantom_and_keeps_it(run_example):
    assert "slice 1: centre at (0.0, 0.0, 5.0) mm" in run_example("reconstruct_file.py", "raw.mrd")
    assert np.abs(nibabel.load("raw.nii.gz").get_fdata().T[:, ::2, ::2] - phantom(2, 32, 32)).mean() < 0.05
    assert Path("raw.html").is_file()
    with pytest.raises(SystemExit, match="exists already"):
        run_example("reconstruct_file.py", "raw.mrd")


def test_the_maps_example_draws_in_colour(run_example):
    run_example("lambda_maps.py", "raw.mrd")
    with Picture.open("lambda-maps.png") as picture:
        assert (np.ptp(np.asarray(picture.convert("RGB")), axis=-1) > 50).mean() > 0.3


def test_the_scanhub_function_in_the_docs_leaves_dicom_files_directly_in_the_folder(run_example):
    page = (EXAMPLES.parent / "docs/reference/online.md").read_text("utf-8")
    names = {}
    exec(re.search(r"## ScanHub.*?```python\n(.*?)```", page, re.DOTALL)[1], names)
    names["reconstruct_task"](["device.json", "raw.mrd"], "task")
    files = [pydicom.dcmread(path) for path in sorted(Path("task").iterdir())]
    images = [file.pixel_array * file.RealWorldValueMappingSequence[0].RealWorldValueSlope for file in files]
    assert np.abs(np.stack(images)[:, ::2, ::2] - phantom(2, 32, 32)).mean() < 0.05
