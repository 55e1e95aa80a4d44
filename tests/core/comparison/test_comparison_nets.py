import json

import numpy as np
import pytest
import torch
from plain_maths import relative_error
from raw_files import fft
from scenes import as_kspace, coil_maps, head, masks, measured, pixels_of

from cdl_lambda.cli.main import run
from cdl_lambda.config.assets import describe, load_model, write_model
from cdl_lambda.config.errors import InputError
from cdl_lambda.config.settings import Settings
from cdl_lambda.core.architecture import Architecture
from cdl_lambda.core.comparison_model import build_model
from cdl_lambda.core.mri.fourier import zero_filled
from cdl_lambda.core.noise_model import Noise
from cdl_lambda.core.solver.measure import measure
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget
from cdl_lambda.gadgets.writers.series import series_description
from cdl_lambda.training.recipes import load_recipe
from cdl_lambda.training.training_recipe import TrainingRecipe

NETS = ("modl", "varnet", "srdensenet")


def small(net):
    torch.manual_seed(0)
    model = build_model(Architecture(net=net, width=1 if net == "srdensenet" else 3)).requires_grad_(False)
    for weights in model.net.cnn.parameters():
        weights += 0.01 * torch.randn_like(weights)  # untrained, it would hardly change the image
    return model


def random_kspace(*shape):
    return torch.randn(shape, dtype=torch.complex64, generator=torch.Generator().manual_seed(1))


@pytest.fixture
def modl_file(tmp_path):
    write_model(tmp_path / "modl.safetensors", small("modl"), {})
    return str(tmp_path / "modl.safetensors")


@pytest.mark.parametrize(
    ("net", "papers", "tolerance"), [("modl", 113_413, 0), ("varnet", 34_512_846, 0.01), ("srdensenet", 5_654_834, 0)]
)
def test_the_recipes_have_the_papers_sizes_and_the_data_of_guided(net, papers, tolerance):
    recipe, guided = (load_recipe(TrainingRecipe, name) for name in (net, "guided"))
    with torch.device("meta"):
        count = sum(weights.numel() for weights in build_model(recipe.architecture).parameters())
    assert abs(count - papers) <= tolerance * papers
    (stage,) = recipe.stages
    assert (stage.simulation, stage.loss) == (guided.stages[-1].simulation, guided.stages[-1].loss)


def test_modls_data_consistency_solves_the_dense_normal_equations():
    mask = torch.tensor([[[1.0, 0, 3], [2, 1, 0]]])
    measurement = measure(random_kspace(1, 2, 3), mask, (4, 6), Noise(torch.ones(1, 1, 1)))
    operator, prior, net = measurement.operator, random_kspace(1, 4, 6), small("modl").net
    matrix = operator(torch.eye(24, dtype=torch.complex64).view(24, 4, 6)).flatten(1).T
    weighted, weight = matrix.mH * operator.weights.flatten(), net.log_lambda.exp()
    right = weighted @ measurement.kspace.flatten() + weight * prior.flatten()
    expected = torch.linalg.solve(weighted @ matrix + weight * torch.eye(24), right)
    assert torch.allclose(net.consistent(prior, measurement).flatten(), expected, atol=1e-5)


def test_varnet_follows_the_published_update_of_kspace():
    """With U-Nets that give constants, k ← k − η(k − y) + G is a scalar recursion at the centre of k-space."""
    net, kspace = small("varnet").net, torch.zeros(1, 4, 4, dtype=torch.complex64)
    kspace[0, 2, 2] = 5
    net.steps.copy_(torch.linspace(0.1, 0.9, 12))
    expected = 5.0
    for number, (step, unet) in enumerate(zip(net.steps, net.cnn, strict=True)):
        unet.last.weight.zero_()
        unet.last.bias.copy_(torch.tensor([0.01 * number, 0]))
        # The CNN's unit is ten times the noise of x₀, 0.5, and the orthonormal FFT of 8² ones is 8.
        expected += -step * (expected - 5) + 0.01 * number * 5 * 8
    measurement = measure(kspace, torch.ones(1, 4, 4), (8, 8), Noise(torch.ones(1, 1, 1)))
    assert torch.isclose(measurement.band(net(measurement))[0, 2, 2].real, expected, rtol=1e-4)


@pytest.mark.parametrize("net", NETS)
def test_units_phase_and_batching_change_nothing(net):
    model, kspace, mask = small(net), random_kspace(2, 11, 14) + 1, torch.ones(11, 14)
    images, factor = model(kspace, mask), 1e-6 * np.exp(0.7j)
    assert relative_error(images.numpy(), zero_filled(kspace, 2).numpy()) > 1e-3
    assert relative_error(model(factor * kspace[1:], mask)[0].numpy() / factor, images[1].numpy()) < 1e-3


@pytest.mark.parametrize("net", NETS)
@pytest.mark.parametrize("grid", [(18, 20), (9, 10), (30, 15)])
def test_without_weights_a_net_returns_the_zero_filled_image(net, grid):
    model = small(net)
    for weights in model.net.cnn.parameters():
        weights.zero_()
    measurement = measure(random_kspace(1, 9, 10), torch.ones(1, 9, 10), grid, Noise(torch.ones(1, 1, 1)))
    assert torch.allclose(model.net(measurement), measurement.start, atol=1e-4)


@pytest.mark.parametrize("net", NETS)
def test_recon_runs_a_stored_net_and_records_it_as_what_it_is(tmp_path, monkeypatch, net):
    monkeypatch.chdir(tmp_path)
    write_model(tmp_path / "net.safetensors", small(net), {})
    kspace = measured(fft(head(24)), np.ones((24, 24)), 0.1)[None]
    np.save("scan.npy", kspace)
    assert run(["recon", "scan.npy", "-o", "image.npy", "--model", "net.safetensors"]) == 0
    expected = small(net)(torch.from_numpy(kspace), torch.ones(24, 24)).numpy()
    assert relative_error(np.load("image.npy"), expected) < 1e-4
    record = json.loads((tmp_path / "image.npy").read_bytes().splitlines()[-1])
    assert (record["method"], record["model_sha256"]) == (net, load_model("net.safetensors").digest)
    assert not any(word in json.dumps(record).replace("cdl-lambda", "") for word in ("cdl", "dictionary", "strength"))
    assert "shrinkage" not in describe(tmp_path / "net.safetensors")


def test_what_a_comparison_net_cannot_do_is_named(modl_file):
    with pytest.raises(InputError, match="MoDL has no Λ to scale, so strength cannot be 2"):
        CdlGadget(Settings(model=modl_file, strength=2))
    sentences = []
    gadget = CdlGadget(Settings(model=modl_file, dictionary="absent", iterations=3, upsample=3), sentences.append)
    assert all(word in line for word, line in zip(("upsample 3", "dictionary", "iterations"), sentences, strict=True))
    (image,) = gadget(as_kspace(fft(head(16))[None, None]))
    assert image.pixels.shape == (48, 48)
    assert series_description(image) == "MoDL"


def test_full_coils_are_combined_and_undersampled_ones_refused(modl_file):
    coils = coil_maps(32) * head(32)
    clean, sampling = fft(coils)[:, None], masks(32)
    image = pixels_of(as_kspace(measured(clean, sampling["full"], 0.002)), model=modl_file, upsample=1)
    assert relative_error(abs(image[0]), np.linalg.norm(coils, axis=0)) < 0.1
    sparse = as_kspace(measured(clean, sampling["undersampled"], 0.002), sampling["undersampled"])
    with pytest.raises(InputError, match="MoDL is a single-coil method"):
        pixels_of(sparse, model=modl_file)


@pytest.mark.parametrize(
    ("recipe", "overrides", "cause"),
    [
        ("modl", {"architecture.levels": 2}, "modl has no levels"),
        ("guided", {"architecture.net": "varnet"}, "varnet has no adaptive_beta"),
        ("modl", {"tune": {"mine": "k16-9"}}, "uses no dictionaries"),
        ("modl", {"architecture.net": "v3"}, "needs `dictionaries`"),
    ],
)
def test_recipes_that_mix_the_methods_are_refused(recipe, overrides, cause):
    with pytest.raises(InputError, match=cause):
        load_recipe(TrainingRecipe, recipe, overrides)


def test_a_recipe_fine_tunes_only_its_own_kind():
    with pytest.raises(InputError, match="cannot fine-tune a modl model"):
        load_recipe(TrainingRecipe, "guided").for_fine_tuning(Architecture(net="modl"))
