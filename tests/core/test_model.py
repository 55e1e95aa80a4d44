import pytest
import torch
from plain_maths import disc_kspace, random_dictionary, random_weights, relative_error, small_model

from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.core.dictionary import Dictionary
from cdl_lambda.core.mri.fourier import crop, fft, zero_filled
from cdl_lambda.core.mri.operators import MaskedFourier
from cdl_lambda.core.nets.guided import CEILING
from cdl_lambda.core.noise_model import Noise
from cdl_lambda.core.solver.problem import Measurement

UNIT_NOISE = Noise(torch.ones(1, 1, 1))
MATRIX = (13, 18)


def run(model, dictionary, kspace=None, mask=None, **options):
    kspace = disc_kspace(MATRIX) if kspace is None else kspace
    mask = torch.ones(kspace.shape[-2:]) if mask is None else mask
    with torch.no_grad():
        return model(kspace, mask, dictionary, **{"noise": UNIT_NOISE, "details": True} | options)


@pytest.mark.parametrize(("net", "invariant"), [("scalar", 1), ("v1", 0), ("v2", 0), ("v3", 1), ("guided", 1)])
def test_only_v1_and_v2_depend_on_the_order_of_filters(net, invariant):
    model, dictionary = small_model(net, filters=5).double(), random_dictionary(5)
    permuted = Dictionary(dictionary.filters[[3, 0, 4, 1, 2]])
    assert (relative_error(run(model, permuted).image, run(model, dictionary).image) < 1e-9) == invariant


@pytest.mark.parametrize("net", ["v1", "v2"])
def test_v1_and_v2_name_the_dictionary_size_that_they_need(net):
    with pytest.raises(ValueError, match="only dictionaries of 5 filters, not 4"):
        run(small_model(net, filters=5).double(), random_dictionary(4))


@pytest.mark.parametrize("name", ["default", "paper"])
def test_shipped_models_denoise_with_128_filters_that_they_never_saw(name):
    model = load_model(name)
    assert not any("k128" in used for stage in model.provenance["recipe"]["stages"] for used in stage["dictionaries"])
    noisy, clean = disc_kspace((24, 24)), disc_kspace((24, 24), brightness=6e6) / 1e6
    image = run(model.value, load_dictionary("k128-11").value, noisy, details=False, iterations=32).image
    assert relative_error(crop(fft(image), (24, 24)) / 2, clean) < 0.85 * relative_error(noisy, clean)


@pytest.mark.parametrize("shrinkage", ["separate", "modulus", "aligned"])
def test_details_add_up_to_the_image_and_the_objective(shrinkage):
    model, dictionary = small_model("guided", shrinkage).double(), random_dictionary(3)
    kspace, mask = disc_kspace(MATRIX), torch.ones(MATRIX)
    result = run(model, dictionary, 7 * kspace, mask, iterations=30, noise=Noise(torch.full((1, 1, 1), 7.0)))
    assert relative_error(dictionary(result.codes) + result.low, result.image) < 1e-10
    assert result.objective.shape == (1, 30)
    assert result.objective[0, -1] < result.objective[0, 5] < result.objective[0, 0]
    if shrinkage == "modulus":
        misfit = (crop(fft(result.image / 14), MATRIX) - kspace).abs().square().sum() / 2
        penalty = (result.lambda_maps[..., 0] * result.codes.abs() / 14).sum()
        assert float(result.objective[0, -1]) == pytest.approx(float(misfit + penalty))


def test_strength_scales_lambda_and_zero_keeps_the_data():
    model, dictionary = small_model("v3").double(), random_dictionary(6)
    assert torch.allclose(run(model, dictionary, strength=3).lambda_maps, 3 * run(model, dictionary).lambda_maps)
    image = run(model, dictionary, strength=0, iterations=200, upsample=1).image
    assert relative_error(image, zero_filled(disc_kspace(MATRIX))) < 1e-3


def test_a_wrong_guide_cannot_remove_a_response_above_the_ceiling():
    model, dictionary = small_model("guided", "aligned").double(), random_dictionary(4)
    model.net.guide.forward = lambda measurement: torch.zeros_like(measurement.start)
    kspace = disc_kspace(MATRIX, brightness=200)
    removed = kspace - fft(run(model, dictionary, kspace, iterations=400, upsample=1).image)
    responses = [dictionary.adjoint(zero_filled(part, 2) / 2).abs().max() for part in (kspace, removed)]
    assert responses[0] > 20 * CEILING
    assert responses[1] < 2**0.5 * CEILING


def test_most_of_a_spot_that_the_guide_invents_stays_out_of_the_image():
    model, dictionary, kspace = load_model("default").value, load_dictionary("default").value, disc_kspace((32, 32))
    honest, guide = run(model, dictionary, kspace).image, model.net.guide.forward
    spot = torch.zeros(64, 64)
    spot[30:34, 30:34] = 10
    model.net.guide.forward = lambda measurement: guide(measurement) + spot * measurement.phase / measurement.unit
    assert (run(model, dictionary, kspace).image - honest)[0, 30:34, 30:34].mean().abs() < 2.5


@pytest.mark.parametrize("upsample", [1, 3])
def test_upsample_changes_the_pixel_size_only(upsample):
    model, dictionary = small_model("guided", "aligned").double(), random_dictionary(3)
    bands = [crop(fft(run(model, dictionary, upsample=factor).image), MATRIX) / factor for factor in (upsample, 2)]
    assert relative_error(*bands) < 1e-10


@pytest.mark.parametrize("brightness", [3, 30, 300, 3e3, 3e5])
def test_on_sharp_edges_the_default_beats_zero_filled_or_is_within_one_percent(brightness):
    noisy = disc_kspace((40, 40), brightness=brightness)
    clean = noisy - disc_kspace((40, 40), brightness=0)
    image = run(load_model("default").value, load_dictionary("default").value, noisy, upsample=1, details=False).image
    assert relative_error(fft(image), clean) < max(relative_error(noisy, clean), 0.01)


def test_the_rim_of_an_image_is_as_clean_as_its_middle():
    noise = disc_kspace((48, 48), brightness=0)
    image = run(load_model("default").value, load_dictionary("default").value, noise, details=False).image[0].abs()
    rim = torch.cat([image[[0, 1, -2, -1]], image.T[[0, 1, -2, -1]]])
    assert rim.mean() < 1.3 * image[8:-8, 8:-8].mean()


def test_a_batch_equals_its_slices_with_noise_estimated_for_each():
    model, dictionary = small_model("guided", "aligned"), random_dictionary(3, dtype=torch.float32)
    kspace = torch.cat([disc_kspace((32, 32), 1), 50 * disc_kspace((32, 32), 2)])
    masks = torch.cat([random_weights((32, 32), seed) for seed in (1, 2)])
    together = run(model, dictionary, kspace, masks, noise=None).image
    for index in range(2):
        alone = run(model, dictionary, kspace[index, None], masks[index], noise=None).image
        assert relative_error(together[index], alone[0]) < 1e-4


def test_the_consoles_filter_is_taken_off_and_put_back():
    model, dictionary = small_model("guided", "aligned").double(), random_dictionary(3)
    envelope = torch.outer(*(torch.hann_window(size, periodic=False, dtype=torch.float64) + 0.3 for size in MATRIX))[
        None
    ]
    filtered = run(model, dictionary, envelope * disc_kspace(MATRIX), noise=Noise(UNIT_NOISE.level, envelope)).image
    assert (
        relative_error(crop(fft(filtered), MATRIX), envelope * crop(fft(run(model, dictionary).image), MATRIX)) < 1e-9
    )


def test_it_runs_on_another_device_without_leaving_it():
    # Any tensor made on the CPU by mistake fails against `meta`, as it would against a GPU.
    model = small_model("guided", "aligned", adaptive_beta=True, balanced_steps=True).to("meta")
    real = torch.ones(1, 8, 8, device="meta")
    measurement = Measurement(MaskedFourier(real, (8, 8)), real * 1j, real, real[:, :1, :1])
    problem = model.pose(measurement, random_dictionary(3, dtype=torch.float32).to("meta"))
    assert model.solve(problem, model.net(problem), 2).device.type == "meta"


@pytest.mark.parametrize(
    ("kspace", "mask", "cause"),
    [
        (torch.ones(1, 4, 4), torch.ones(4, 4), "must be complex"),
        (torch.ones(4, 4) * 1j, torch.ones(4, 4), "batch, ky, kx"),
        (torch.ones(1, 4, 4) * 1j, torch.ones(4, 5), "does not fit"),
        (torch.ones(1, 4, 4) * 1j, torch.zeros(4, 4), "a measured sample"),
        (torch.ones(1, 4, 4) * 1j * torch.nan, torch.ones(4, 4), "NaN"),
    ],
)
def test_bad_tensors_are_named(kspace, mask, cause):
    with pytest.raises(ValueError, match=cause):
        run(small_model("scalar"), random_dictionary(2, dtype=torch.float32), kspace, mask)


def test_a_plain_number_as_noise_and_a_loaded_asset_are_taken():
    model, asset, kspace = load_model("default").value, load_dictionary("fast"), disc_kspace(MATRIX)
    expected = run(model, asset.value, kspace, noise=Noise(torch.full((1, 1, 1), 2.5))).image
    assert torch.equal(run(model, asset, kspace, noise=Noise(2.5), upsample=2.0).image, expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"upsample": 1.5}, "whole, not 1.5"),
        ({"noise": 2.5}, "must be a Noise"),
        ({"iterations": 2.5}, "whole"),
        ({"slab": True}, "single slices only"),
    ],
)
def test_slips_name_their_cause(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        run(small_model("scalar"), random_dictionary(2, dtype=torch.float32), **options)
