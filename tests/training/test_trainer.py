import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import torch
import yaml
from raw_files import phantom_kspace
from scipy import ndimage
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import cdl_lambda
from cdl_lambda.cli.main import run
from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.config.catalogue import shipped
from cdl_lambda.config.tensor_file import TensorFile
from cdl_lambda.training import muon
from cdl_lambda.training.dictionary_learning import DictionarySpec
from cdl_lambda.training.dictionary_recipes import DictionaryRecipe
from cdl_lambda.training.losses import loss_value
from cdl_lambda.training.older_runs import without_newer_keys
from cdl_lambda.training.recipes import load_recipe
from cdl_lambda.training.shapes import draw_shapes
from cdl_lambda.training.training_recipe import TrainingRecipe

STAGE = {"batch": 2, "simulation": {"size": 24, "varied": True}, "network_rate": 1e-3, "loss": "balanced"}
SOLVER = {"dictionaries": {"mine": 1, "other.npy": 1}, "iterations": [2, 4], "tracked": 2, "filter_rate": 1e-2}
RECIPE = {
    "architecture": {"net": "guided", "width": 9, "levels": 1},
    "tune": {"mine": "start.npy"},
    "validate_every": 4,
    "validation_images": 1,
    "stages": [STAGE | {"steps": 2, "guide_only": True}, STAGE | SOLVER | {"steps": 10, "muon_rate": 0.01}],
}
TRAIN = ["train", "--recipe", "recipe.yaml", "--data", "images"]
PROGRAM = ["-m", "cdl_lambda.cli"]


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    (tmp_path / "images").mkdir()
    for subject in range(3):
        np.save(f"images/sub-{subject}.npy", np.stack([draw_shapes(96, rng) + 1 for _ in range(2)]))
    np.save("start.npy", rng.standard_normal((2, 3, 3)))
    np.save("other.npy", rng.standard_normal((1, 5, 5)))
    write_recipe(tmp_path, RECIPE)


def write_recipe(folder, recipe):
    (folder / "recipe.yaml").write_text(yaml.safe_dump(recipe))


def weights(folder):
    tensors = TensorFile.read(folder / "checkpoint.safetensors").tensors
    return torch.cat([tensors[name].flatten() for name in sorted(tensors) if name.startswith("learner/")])


def test_a_killed_run_resumes_to_the_same_bits(tmp_path):
    assert run([*TRAIN, "-o", "straight", "--steps", "24"]) == 0
    arguments, checkpoint = [*TRAIN, "-o", "killed", "--steps", "24"], tmp_path / "killed" / "checkpoint.safetensors"
    with subprocess.Popen([sys.executable, *PROGRAM, *arguments]) as process:
        while process.poll() is None and not (checkpoint.exists() and TensorFile.read(checkpoint).content["step"] >= 8):
            time.sleep(0.01)
        process.kill()
    assert 8 <= TensorFile.read(checkpoint).content["step"] < 24
    assert run(arguments) == 0
    assert torch.equal(weights(tmp_path / "killed"), weights(tmp_path / "straight"))


def test_two_processes_make_the_update_of_one(tmp_path):
    arguments = [*TRAIN, "--steps", "6"]
    assert run([*arguments, "-o", "one"]) == 0
    assert run([*arguments, "-o", "half", "--batch", "1"]) == 0
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    torchrun = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"]
    subprocess.run([sys.executable, *torchrun, *PROGRAM, *arguments, "-o", "two"], check=True, timeout=600)
    one = weights(tmp_path / "one")
    assert (weights(tmp_path / "two") - one).abs().max() < 1e-4
    assert (weights(tmp_path / "half") - one).abs().max() > 1e-2


def test_a_run_writes_model_dictionary_and_tensorboard_and_can_be_fine_tuned(tmp_path, capsys):
    assert run([*TRAIN, "-o", "run", "--credit", "our site"]) == 0
    model = load_model("run/model.safetensors")
    assert model.provenance.items() >= {"credit": "our site", "steps": 12, "data": "4 slices of 2 subjects"}.items()
    assert not torch.allclose(*(load_dictionary(name).value.filters for name in ("run/mine.safetensors", "start.npy")))
    events = EventAccumulator("run").Reload()
    assert [event.step for event in events.Scalars("validation/ssim")] == [2, 4, 8, 12]
    assert len(events.Scalars("training/loss")) == 12
    assert events.Tags()["images"]

    assert run([*TRAIN, "-o", "tuned", "--model", "run/model.safetensors", "--steps", "1", "--set", "seed=5"]) == 0
    tuned = load_model("tuned/model.safetensors")
    change = (tuned.value.net.guide.first.weight - model.value.net.guide.first.weight).abs().max()
    assert 0 < change < 2e-3
    assert tuned.provenance["started from"] == model.digest

    assert run([*TRAIN, "-o", "run", "--set", "seed=5"]) == 1
    assert "of a run with other seed" in capsys.readouterr().err
    assert load_model("run/model.safetensors").digest == model.digest


def test_an_energy_net_learns_on_slabs_and_resumes_with_its_smoothly_tuned_filters(tmp_path):
    stage = STAGE | SOLVER | {"batch": 1, "simulation": {"size": 24, "varied": True, "depths": {1: 1, 2: 2}}}
    stages = [stage | {"steps": 1, "scalar_rate": 0}, stage | {"steps": 4}, stage | {"steps": 10, "scalar_rate": 0.05}]
    recipe = RECIPE | {"architecture": {"net": "energy", "width": 9, "levels": 1}, "smooth_tuning": True}
    for folder, count in (("resumed", 2), ("resumed", 3), ("straight", 3)):
        write_recipe(tmp_path, recipe | {"stages": stages[:count], "validate_every": 100})
        assert run([*TRAIN, "-o", folder]) == 0
    assert torch.equal(weights(tmp_path / "resumed"), weights(tmp_path / "straight"))
    before, _, after = EventAccumulator("straight").Reload().Scalars("validation/mse")
    assert after.value < before.value
    assert not torch.allclose(*(load_dictionary(n).value.filters for n in ("straight/mine.safetensors", "start.npy")))


@pytest.mark.parametrize("slices", [1, 8])
def test_the_default_model_is_fine_tuned_on_2d_or_3d_images_without_a_recipe(slices, capsys):
    rng = np.random.default_rng(0)
    for subject in range(3):
        np.save(f"images/sub-{subject}.npy", draw_shapes(96, rng, torch.arange(slices) * 4.0) + 1)
    options = ["--model", "default", "--steps", "3", "--set", "validation_images=1"]
    assert run(["train", "--data", "images", "-o", "run", *options]) == 0
    before, after = (load_model(name).value.net.guide.encode[0] for name in ("default", "run/model.safetensors"))
    assert not torch.equal(before.first.weight, after.first.weight)
    assert torch.equal(before.neighbours.weight, after.neighbours.weight) == (slices == 1)
    assert load_model("run/model.safetensors").value.architecture == load_model("default").value.architecture
    said = "".join(capsys.readouterr())
    assert 0 <= said.find("before tuning: validation SSIM 0.") < said.find("step 3: validation SSIM 0.")


@pytest.mark.parametrize("net", ["v1", "v2"])
@pytest.mark.parametrize("name", ["start.npy", "mine"])
def test_v1_and_v2_use_the_dictionary_that_they_were_trained_with(tmp_path, net, name):
    stage = {
        "steps": 1,
        "simulation": {"size": 24},
        "dictionaries": {name: 1},
        "iterations": [2, 2],
        "filter_rate": 0.1,
    }
    architecture = {"net": net, "shrinkage": "separate", "filters": 2, "width": 2, "levels": 1}
    write_recipe(tmp_path, RECIPE | {"architecture": architecture, "stages": [stage]})
    assert run([*TRAIN, "-o", "run"]) == 0
    kspace, own = phantom_kspace(1, noise=0.1)[0, 0, 0], "run/mine.safetensors" if name == "mine" else name
    image = cdl_lambda.reconstruct(kspace, model="run/model.safetensors").images
    assert np.array_equal(image, cdl_lambda.reconstruct(kspace, model="run/model.safetensors", dictionary=own).images)
    with pytest.raises(ValueError, match="only dictionaries of 2 filters, not 16"):
        cdl_lambda.reconstruct(kspace, model="run/model.safetensors", dictionary="k16-9")
    (tmp_path / own).unlink()
    with pytest.raises(ValueError, match="was trained with the dictionary"):
        cdl_lambda.reconstruct(kspace, model="run/model.safetensors")


@pytest.mark.parametrize("net", ["scalar", "v1", "v2", "v3"])
def test_training_lowers_the_error(tmp_path, net):
    stage = {"steps": 12, "simulation": {"size": 32}, "dictionaries": {"start.npy": 1}, "iterations": [4, 4]}
    architecture = {"net": net, "shrinkage": "separate", "filters": 2, "width": 2, "levels": 2, "beta": 0.05}
    stages = [stage | {"steps": 1, "scalar_rate": 0}, stage | {"scalar_rate": 0.3}]
    write_recipe(tmp_path, {"architecture": architecture, "validation_images": 1, "stages": stages})
    assert run([*TRAIN, "-o", "run"]) == 0
    before, after = EventAccumulator("run").Reload().Scalars("validation/mse")
    assert after.value < 0.8 * before.value


@pytest.mark.parametrize(
    ("stage", "cause"),
    [
        ({"trackd": 3}, "did you mean 'tracked'"),
        ({"dictionaries": {}}, "needs `dictionaries`"),
        ({"dictionaries": {"k16_9": 1}}, "did you mean 'k16-9'"),
    ],
)
def test_a_wrong_recipe_is_named_before_anything_is_written(tmp_path, capsys, stage, cause):
    write_recipe(tmp_path, RECIPE | {"stages": [RECIPE["stages"][1] | stage]})
    assert run([*TRAIN, "-o", "run"]) == 1
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_muons_update_is_nearly_the_polar_factor():
    gradient = torch.randn(6, 20, generator=torch.Generator().manual_seed(0)) * torch.logspace(0, 1.5, 6)[:, None]
    weight = torch.zeros(6, 20, requires_grad=True)
    weight.grad = gradient
    muon.Muon([weight], lr=1).step()
    left, _, right = torch.linalg.svd(gradient, full_matrices=False)
    assert torch.allclose(left.T @ -weight @ right.T, torch.eye(6), atol=0.35)


def test_a_dictionary_grid_resumes_and_is_reproducible(tmp_path, capsys):
    write_recipe(tmp_path, {"common": {"patches": 3, "patch_size": 32, "kernel": 5}, "grid": {"filters": [2, 3]}})
    arguments = ["learn-dictionary", "--recipe", "recipe.yaml", "--data", "images", "-o", "grid"]
    assert run(arguments) == 0
    first = load_dictionary("grid/filters3.safetensors").value.filters
    (tmp_path / "grid" / "filters3.safetensors").unlink()
    capsys.readouterr()
    assert run(arguments) == 0
    kept, *progress, wrote = capsys.readouterr().err.splitlines()
    assert (kept.split()[0], wrote.split()[0]) == ("kept", "wrote")
    assert progress == [f"filters3: {done} of 3 patches done" for done in (1, 2, 3)]
    assert torch.equal(load_dictionary("grid/filters3.safetensors").value.filters, first)
    assert run([*arguments, "--kernel", "7"]) == 1
    assert "learned differently" in capsys.readouterr().err


def test_learning_finds_the_pattern_of_the_images_at_each_scale(tmp_path):
    (tmp_path / "spots").mkdir()
    spots = np.zeros((320, 320))
    spots[np.random.default_rng(0).random(spots.shape) < 0.02] = 1
    np.save("spots/a.npy", ndimage.gaussian_filter(spots, 1.2))
    settings = ["--set", "coarse=2", "--set", "patches=40", "--set", "beta=100", "--set", "patch_size=32"]
    assert run(["learn-dictionary", "--data", "spots", "-o", "d.safetensors", "--filters", "2", *settings]) == 0
    *fine, _, coarse = load_dictionary("d.safetensors").value.filters.numpy()
    assert coarse.shape == (19, 19)
    assert not fine[0][:5].any()
    assert coarse[:5].any()
    spot = np.exp(-((np.arange(-4, 5)[:, None] ** 2 + np.arange(-4, 5) ** 2) / (2 * 1.2**2)))
    assert np.abs(ndimage.correlate(fine, spot[None] / np.linalg.norm(spot))).max() > 0.85


def _as_tuned(stored, recipe):
    """The dictionaries are those of release 0.3.0, whose recipes lack the keys that came later."""
    return TrainingRecipe(**stored) == without_newer_keys(recipe, len(recipe.stages))


def test_shipped_recipes_are_valid_and_are_those_of_the_shipped_files():
    assert len(load_recipe(DictionaryRecipe, "paper-dictionaries").specs()) == 96
    specs = load_recipe(DictionaryRecipe, "dictionaries").specs()
    recipes = {name: load_recipe(TrainingRecipe, name) for name in shipped("recipes") if "dictionaries" not in name}
    assert recipes.keys() >= {"v1", "v2", "v3", "guided"}
    recipes["guided"] = recipes["guided-full"]
    for name in shipped("models"):
        assert TrainingRecipe.model_validate(load_model(name).provenance["recipe"]) == recipes[name]
    tuning = TrainingRecipe.model_validate(load_model("default").provenance["tuning"]["recipe"])
    assert (tuning.seed, tuning.stages) == (recipes["default-maps"].seed, recipes["default-maps"].stages)
    for name in shipped("dictionaries"):
        stored = load_dictionary(name).provenance["recipe"]
        tuning = recipes.get(name)
        assert DictionarySpec(**stored) == specs[name] if name in specs else _as_tuned(stored, tuning)
    used = {name for model in shipped("models") for stage in recipes[model].stages for name in stage.dictionaries}
    assert not used & {"k128-9", "k128-11", "k32-11-fine", "two-scale-32"}


def test_the_tissue_loss_cares_less_for_air_and_for_the_phase():
    target = torch.zeros(1, 40, 40, dtype=torch.complex64)
    target[:, :, :20] = 5

    def excess(kind, image, ssim_weight):
        ours, perfect = (loss_value(kind, x, target, torch.ones(1), 0, 1, ssim_weight) for x in (image, target))
        return float(ours - perfect)

    haze, turned = target.clone(), target * np.exp(0.002j)
    haze[:, :, 30:] = 0.3
    of_ssim = {kind: excess(kind, haze, 1) - excess(kind, haze, 0) for kind in ("tissue", "balanced")}
    assert of_ssim["tissue"] == pytest.approx(0.2 * of_ssim["balanced"], rel=1e-3)
    assert excess("tissue", turned, 0) == pytest.approx(excess("balanced", turned, 0) / 2, rel=0.01)
