"""A model is its file: its name changes nothing."""

import json
import shutil

import numpy as np
import pytest
from raw_files import phantom_kspace
from scenes import as_kspace, pixels_of

from cdl_lambda.config.assets import load_model, write_model
from cdl_lambda.config.catalogue import shipped
from cdl_lambda.config.settings import Settings
from cdl_lambda.config.tensor_file import TensorFile
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget

PLANES = phantom_kspace(6, noise=0.1)[:, 0, 0]
PARTIAL = np.array([0, 1, 1, 1, 1, 1])[:, None, None]
SCANS = {
    "2D": as_kspace(PLANES[None, :1]),
    "3D": as_kspace(PLANES[None]),
    "3D with partial Fourier": as_kspace(PARTIAL * PLANES[None], PARTIAL),
}


@pytest.mark.parametrize("dictionary", ["default", "k64-9"])
@pytest.mark.parametrize("scan", SCANS)
def test_a_copy_of_the_default_model_gives_its_pixels(tmp_path, scan, dictionary):
    copy = str(shutil.copy(shipped("models")["default"], tmp_path / "mine.safetensors"))
    theirs, ours = (pixels_of(SCANS[scan], model=model, dictionary=dictionary) for model in (copy, "default"))
    np.testing.assert_array_equal(theirs, ours)


def stored_with(path, **changes):
    model = load_model("fast").value
    model.architecture = model.architecture.model_copy(update=changes)
    write_model(path, model, {})
    return str(path)


def test_settings_made_before_a_model_was_replaced_take_the_new_ones_iterations(tmp_path):
    settings = Settings(model=stored_with(tmp_path / "mine.safetensors", iterations=3))
    stored_with(tmp_path / "mine.safetensors", iterations=4)
    assert settings.iterations == 3
    assert json.loads(CdlGadget(settings).provenance["settings"])["iterations"] == 4
    assert CdlGadget(Settings(model=settings.model, iterations=2)).settings.iterations == 2


def test_a_model_is_stored_as_version_1_if_that_can_hold_it(tmp_path):
    write_model(tmp_path / "old.safetensors", load_model("guided").value, {})
    old, new = (TensorFile.read(path) for path in (tmp_path / "old.safetensors", shipped("models")["default"]))
    assert (old.version, new.version) == (1, 2)
    assert "iterations" not in old.content and Settings(model=str(tmp_path / "old.safetensors")).iterations == 16
