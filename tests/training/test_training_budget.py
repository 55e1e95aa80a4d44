import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import torch
import yaml

from cdl_lambda.cli.main import run
from cdl_lambda.config.assets import load_model
from cdl_lambda.core.architecture import Architecture
from cdl_lambda.core.comparison_model import build_model
from cdl_lambda.core.mri.fourier import ifft, zero_pad
from cdl_lambda.training import budget, trainer
from cdl_lambda.training.batches import Simulation, training_batch
from cdl_lambda.training.distributed import Team
from cdl_lambda.training.images import ImageSet
from cdl_lambda.training.learner import Learner
from cdl_lambda.training.losses import loss_value
from cdl_lambda.training.shapes import draw_shapes
from cdl_lambda.training.training_recipe import Stage, TrainingRecipe

STAGE = {"steps": 10, "simulation": {"size": 24}, "network_rate": 1e-2}
RECIPE = {"architecture": {"net": "modl", "width": 2}, "validation_images": 1, "stages": [STAGE]}
TRAIN = ["train", "--recipe", "recipe.yaml", "--data", "images"]


@pytest.fixture
def images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "images").mkdir()
    for subject in range(2):
        np.save(f"images/sub-{subject}.npy", draw_shapes(96, np.random.default_rng(subject)) + 1)
    (tmp_path / "recipe.yaml").write_text(yaml.safe_dump(RECIPE))
    return ImageSet.open(tmp_path / "images")


def steps_take(monkeypatch, seconds):
    monkeypatch.setattr(budget, "time", SimpleNamespace(process_time=itertools.count(0, seconds).__next__))


@pytest.mark.parametrize("flushes", [False, True])
def test_the_command_leaves_denormal_numbers_as_it_found_them(images, flushes):
    if not torch.set_flush_denormal(flushes):
        pytest.skip("this processor cannot flush them")
    try:
        assert run([*TRAIN, "-o", "run", "--steps", "1"]) == 0
        assert (np.finfo(np.float32).tiny / np.float32(2) == 0) == flushes
    finally:
        torch.set_flush_denormal(False)


def test_the_budget_is_shared_by_the_stages_own_costs(images, tmp_path, monkeypatch):
    clock = SimpleNamespace(now=0.0)

    def take_step(state, *_):
        clock.now += state.recipe.stages[0].batch
        state.step += 1

    monkeypatch.setattr(budget, "take_step", take_step)
    monkeypatch.setattr(budget, "time", SimpleNamespace(process_time=lambda: clock.now))
    recipe = TrainingRecipe.model_validate(RECIPE | {"stages": [STAGE | {"steps": 30}, STAGE | {"batch": 3}]})
    steps = budget.steps_within(2, recipe, images, tmp_path, Team(torch.device("cpu")), None)
    assert [stage.steps for stage in recipe.with_steps(steps).stages] == [60, 20]  # 60 · 1 s + 20 · 3 s


def test_an_interrupted_budget_keeps_its_steps_and_gives_the_bits_of_a_plain_run(images, monkeypatch, capsys):
    take_step = trainer.take_step

    def interrupted(state, *rest):
        if state.step == 2:
            raise KeyboardInterrupt
        return take_step(state, *rest)

    with monkeypatch.context() as patch:
        steps_take(patch, 15)
        patch.setattr(trainer, "_CHECKPOINT_SECONDS", -1)
        patch.setattr(trainer, "take_step", interrupted)
        assert run([*TRAIN, "-o", "budget", "--minutes", "1"]) == 130
    steps_take(monkeypatch, 30)  # the machine has become slower
    assert run([*TRAIN, "-o", "budget", "--minutes", "2"]) == 1
    assert "another budget" in capsys.readouterr().err
    assert run([*TRAIN, "-o", "budget", "--minutes", "1"]) == 0
    assert run([*TRAIN, "-o", "plain", "--steps", "4"]) == 0
    resumed, plain = (load_model(f"{name}/model.safetensors") for name in ("budget", "plain"))
    assert (resumed.provenance["steps"], resumed.provenance["budget in cpu minutes"]) == (4, 1)
    assert all(map(torch.equal, resumed.value.parameters(), plain.value.parameters()))


@pytest.mark.parametrize("flags", [["--minutes", "0"], ["--minutes", "nan"], ["--minutes", "1", "--steps", "5"]])
def test_a_wrong_budget_is_refused(capsys, flags):
    assert run([*TRAIN, "-o", "never", *flags]) == 1
    assert "--minutes" in capsys.readouterr().err


@pytest.mark.parametrize("net", ["modl", "varnet", "srdensenet"])
def test_a_few_steps_on_one_batch_beat_zero_filling(images, net):
    torch.manual_seed(0)
    stage = Stage(steps=1, network_rate=3e-3, muon_rate=1e-2)
    architecture = Architecture(net=net, width=3, **{"levels": 1} if net == "varnet" else {})
    learner = Learner(build_model(architecture), TrainingRecipe(architecture=architecture, stages=[stage]))
    batch, optimisers = training_batch(images, Simulation(size=24), [0], [0]), learner.optimisers(stage)
    start = [weights.clone() for weights in learner.parameters()]
    for _ in range(20):
        learner.zero_grad()
        loss = learner(batch, stage, "", 1)
        loss.backward()
        for optimiser in optimisers:
            optimiser.step()
    plain = ifft(zero_pad(batch.kspace, (24, 24)))
    assert loss < 0.96 * loss_value("mse", plain, batch.target, batch.level, batch.margin)
    # A narrow ReLU layer can be dead from the start.
    assert np.mean([not torch.equal(*pair) for pair in zip(start, learner.parameters(), strict=True)]) > 0.9
