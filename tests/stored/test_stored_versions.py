"""Files as each release wrote them, trained on a drawn phantom. Never regenerate them: add a folder instead."""

import shutil
from dataclasses import replace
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
from cdl_lambda.config.loader import load_settings
from cdl_lambda.config.tensor_file import TensorFile
from cdl_lambda.core.noise_model import Noise

STORED = Path(__file__).parent
RELEASE_0_3 = STORED / "release-0.3.0"


def folders_with(name):
    return pytest.mark.parametrize(
        "folder", sorted(file.parent for file in STORED.glob(f"version-*/{name}")), ids=lambda path: path.name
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


def test_an_energy_model_of_0_3_0_keeps_its_maps_with_gaps_decay_and_a_loud_column():
    expected = np.load(RELEASE_0_3 / "expected.npz")
    kspace, mask, level = (torch.from_numpy(expected[name]) for name in ("kspace", "mask", "level"))
    model, dictionary = load_model(RELEASE_0_3 / "model.safetensors"), RELEASE_0_3 / "dictionary.safetensors"
    result = model.value(kspace, mask, load_dictionary(dictionary), noise=Noise(level), details=True)
    assert relative_error(result.lambda_maps[0, ::5, ::2, ::2].numpy(), expected["maps"]) < 1e-4
    assert relative_error(result.image.numpy(), expected["image"]) < 1e-4


def test_a_config_of_0_3_0_keeps_every_value():
    stored = yaml.safe_load((RELEASE_0_3 / "config.yaml").read_text())
    loaded = load_settings(RELEASE_0_3 / "config.yaml").model_dump(mode="json")
    for key, value in stored.items():
        if isinstance(value, dict):
            assert {name: loaded[key][name] for name in value} == value
        else:
            assert (Path(loaded[key]).name if key in ("model", "dictionary") else loaded[key]) == value
    assert (
        reconstruct(np.load(RELEASE_0_3 / "expected.npz")["kspace"], RELEASE_0_3 / "config.yaml").images.shape[1] == 72
    )


def test_a_run_that_0_3_0_began_with_a_shipped_recipe_goes_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("images.npy", phantom(2, 32, 32))
    stored = TensorFile.read(RELEASE_0_3 / "checkpoint.safetensors", "checkpoint")
    replace(stored, content=stored.content | {"step": 4}).write(Path("checkpoint.safetensors"))
    command = "train --recipe fast --set architecture.width=2 --set architecture.levels=2 --set validation_images=1"
    for _ in range(2):  # the second time, from a checkpoint of this release
        assert (
            run([*command.split(), "--steps", "5", "--data", "images.npy", "--validation", "images.npy", "-o", "."])
            == 0
        )
    model = load_model("model.safetensors")
    assert model.provenance["steps"] == 5
    assert model.value.architecture == load_model(RELEASE_0_3 / "model.safetensors").value.architecture
