"""Files as each release wrote them, trained on a drawn phantom. Never regenerate them: add a folder instead."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from bent_scans import Bent, turned
from plain_maths import relative_error
from raw_files import phantom

from cdl_lambda import reconstruct
from cdl_lambda.cli.main import run
from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.core.noise_model import Noise

STORED = Path(__file__).parent


def folders_with(name):
    return pytest.mark.parametrize(
        "folder", sorted(file.parent for file in STORED.glob(f"*/{name}")), ids=lambda path: path.name
    )


@folders_with("dictionary.safetensors")
def test_a_stored_model_and_dictionary_give_the_image_that_they_gave(folder):
    """Only dictionaries have a version 2."""
    expected = np.load(folder / "expected.npz")
    model, dictionary = (
        load_model(STORED / "version-1/model.safetensors"),
        load_dictionary(folder / "dictionary.safetensors"),
    )
    kspace = torch.from_numpy(expected["kspace"])
    image = model.value(kspace, torch.ones(kspace.shape), dictionary.value, noise=Noise(torch.ones(1, 1, 1))).image
    assert relative_error(image.numpy(), expected["image"]) < 1e-4


@folders_with("field-map.yaml")
def test_a_stored_field_map_corrects_a_scan_in_its_magnet(folder, tmp_path):
    scan = Bent(axes=turned((2, 0, 1)), offset=(0.0, 4.0, -3.0))
    result = reconstruct(scan.write_marge(tmp_path / "scan.mat"), "zero-filled", field_map=folder / "field-map.yaml")
    assert scan.error(result.images) < 0.03


@folders_with("checkpoint.safetensors")
def test_a_stored_checkpoint_goes_on_with_a_further_stage(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(folder / "checkpoint.safetensors", tmp_path)
    np.save("images.npy", phantom(2, 32, 32))
    recipe = yaml.safe_load((folder / "recipe.yaml").read_text())
    still = {"steps": 1, "network_rate": 0, "scalar_rate": 0, "filter_rate": 0}
    recipe["stages"].append(recipe["stages"][0] | still)
    Path("recipe.yaml").write_text(yaml.safe_dump(recipe))
    assert (
        run(["train", "--recipe", "recipe.yaml", "--data", "images.npy", "--validation", "images.npy", "-o", "."]) == 0
    )
    before, after = (load_model(place / "model.safetensors") for place in (folder, tmp_path))
    assert after.provenance["steps"] == before.provenance["steps"] + 1
    torch.testing.assert_close(after.value.state_dict(), before.value.state_dict(), rtol=0, atol=0)
