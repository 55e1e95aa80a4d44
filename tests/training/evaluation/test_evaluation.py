import csv
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from raw_files import complex_noise, fft, ifft
from scenes import head
from scipy import io, ndimage
from skimage.measure import blur_effect

from cdl_lambda.cli import evaluated_methods
from cdl_lambda.cli.evaluated_methods import product_method
from cdl_lambda.cli.main import run
from cdl_lambda.config.assets import write_model
from cdl_lambda.config.errors import InputError
from cdl_lambda.core.architecture import Architecture
from cdl_lambda.core.comparison_model import build_model
from cdl_lambda.core.noise_model import Noise
from cdl_lambda.core.solver.measure import measure
from cdl_lambda.training.evaluation import lesions
from cdl_lambda.training.evaluation.cases import Case, load_cases
from cdl_lambda.training.evaluation.in_vivo import Scan, two_repeat_gain
from cdl_lambda.training.evaluation.scores import image_scores
from cdl_lambda.training.evaluation.total_variation import TotalVariation, has_bart, tuned_weight
from cdl_lambda.training.metrics import blur

needs_bart = pytest.mark.skipif(not has_bart(), reason="bart is not installed")


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("images", "validation"):
        Path(folder).mkdir()
        np.save(f"{folder}/head.npy", abs(head(48, 0.4 if folder == "images" else 0.3)))
    repeats = fft(head(24)) + 0.2 * complex_noise((2, 1, 24, 24), 0)
    io.savemat("repeats.mat", {"kspace": repeats.T})
    np.save("single.npy", repeats[0])


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def interpolate(kspace):
    margins = [(0, 0)] + [(n - n // 2, n // 2) for n in kspace.shape[-2:]]
    slices = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(kspace, 1), axis=1, norm="ortho"), 1)
    return 2 * ifft(np.pad(slices.reshape(-1, *kspace.shape[-2:]), margins))


@given(st.integers(0, 1000), st.floats(0.3, 3))
def test_blur_is_scikit_images_where_that_looks(seed, width):
    image = ndimage.gaussian_filter(np.random.default_rng(seed).random((30, 37)), width)
    inside = np.zeros(image.shape, bool)
    inside[2:-1, 2:-1] = True
    assert blur(image, inside) == pytest.approx(blur_effect(image), abs=1e-9)


def test_scores_leave_out_the_background_and_the_phase():
    truth = np.zeros((64, 64))
    truth[20:44, 20:44] = 10
    image = 1j * (truth + 0.5)
    scores = image_scores(image, truth)
    assert (scores["mse"], scores["psnr"]) == pytest.approx((0.25, 10 * math.log10(400)))
    image[:8] = 7
    assert image_scores(image, truth) == pytest.approx(scores)


def test_cases_are_spread_over_the_volume_and_have_the_stated_noise(tmp_path):
    volume = np.stack([abs(head(64))] * 9)
    volume[1] = 0
    np.save(tmp_path / "volume.npy", volume)
    sentences = []
    cases = load_cases(tmp_path, sentences.append, slices=3, size=128)
    assert [case.name for case in cases] == ["volume.npy[4]", "volume.npy[7]"]
    assert "slice 1 is nearly empty" in sentences[0]
    clean, noisy = cases[0].scan(0), cases[0].scan(0.2)
    assert np.mean(abs(noisy - clean) ** 2) == pytest.approx(0.1 * np.mean(abs(clean) ** 2), rel=0.05)
    assert np.mean((abs(interpolate(clean)[0]) - cases[0].truth) ** 2) < 0.05


@pytest.mark.parametrize("shape", [(3, 1, 41, 48), (1, 4, 40, 41)])
def test_the_gain_is_the_true_error_reduction(shape):
    y, x = np.indices(shape[2:])
    disc = 3.0 * (np.hypot(y - 20, x - 22) < 17)
    clean = np.zeros(shape, complex)
    clean[:, shape[1] // 2] = fft(disc) * shape[1] ** 0.5
    scan = Scan("", clean + 0.3 * complex_noise((2, *shape), 1), 1)
    assert two_repeat_gain(interpolate, scan) == pytest.approx(0, abs=1e-6)
    assert two_repeat_gain(lambda k: interpolate(clean + 0.7 * (k - clean)), scan) == pytest.approx(3.1, abs=0.4)
    assert two_repeat_gain(lambda k: 0.7 * interpolate(k), scan) < -5


def test_lesion_fidelity_is_the_share_of_the_contrast_that_is_left():
    y, x = np.indices((200, 200))
    case = Case("", (6.0 * (np.hypot(y - 100, x - 100) < 90)).astype(np.float32), 0)
    spots = lesions.place_spots(case)
    assert len({(spot.diameter, spot.contrast) for spot in spots}) == 12
    assert sum(spot.inside for spot in spots).max() == 1
    spotted = lesions.with_spots(case, spots)
    for spot in spots:
        assert np.allclose(spotted.truth[spot.inside], 6 * (1 + spot.contrast))
        faded = 0.75 * case.truth + 0.25 * spotted.truth
        assert lesions.kept_share(spot, case, case.truth, faded) == pytest.approx(0.25, abs=1e-4)
    plain, changed = interpolate(np.concatenate([case.scan(0.01), lesions.spotted_scan(case, spots, 0.01)]))
    assert all(0.8 < lesions.kept_share(spot, case, plain, changed) < 1 for spot in spots if spot.diameter == 9)
    assert np.allclose(
        lesions.spotted_scan(case, spots, 0.3) - case.scan(0.3), spotted.scan(0) - case.scan(0), atol=1e-3
    )


@given(st.floats(0.02, 5))
def test_tuning_finds_the_nearest_rung(best):
    assert abs(math.log2(tuned_weight(lambda weight: -abs(math.log(weight / best))) / best)) <= 0.2501


def test_tuning_without_an_optimum_says_so():
    with pytest.raises(InputError, match="no best weight"):
        tuned_weight(lambda weight: weight)


@needs_bart
@pytest.mark.parametrize("rows", [12, 10])
def test_total_variation_lowers_a_plateau_by_the_closed_form(rows):
    """Two plateaus of n columns, with two edges between them, each move by 2λ/n."""
    image = torch.full((1, rows, 32), 10, dtype=torch.complex64)
    image[..., 8:24] = 20
    kspace = torch.from_numpy(fft(image.numpy())).to(image.dtype)
    measurement = measure(kspace, torch.ones(1, rows, 32), (rows, 32), Noise(torch.ones(1, 1, 1)))
    result = TotalVariation(0.8).solve(measurement)
    assert torch.allclose(result, image + torch.where(image.real > 15, -0.1, 0.1), atol=0.02)


def test_a_method_gives_the_pixels_of_recon(workplace):
    Path("mine.yaml").write_text("preset: zero-filled\n")
    write_model(Path("net.safetensors"), build_model(Architecture(net="modl", width=2)), {})
    for source, flags in [("mine.yaml", ["--upsample", "2", "--config"]), ("net.safetensors", ["--model"])]:
        assert run(["recon", "single.npy", "-o", "image.npy", "--overwrite", *flags, source]) == 0
        kspace = np.load("single.npy").astype(np.complex64)[:, None]
        assert np.allclose(product_method(source, {}).method(kspace), np.load("image.npy"), atol=1e-5)


def test_evaluate_writes_what_was_asked_for_and_keeps_other_files(workplace, capsys):
    tv = ["--method", "tv=bart-tv", "--validation", "validation"] * has_bart()
    common = ["evaluate", "-o", "out", "--method", "zero-filled", "--repeats", "repeats.mat"]
    assert run([*common, "images", "--size", "48", *tv, "--lesions", "--scan", "single.npy"]) == 0
    assert "| zero-filled | 0.00 |" in capsys.readouterr().out
    (case,) = load_cases(Path("images"), print, size=48)
    plain, *others = rows_of("out/scores.csv")
    expected = image_scores(interpolate(case.scan(0.2))[0], case.truth)
    assert {key: float(plain[key]) for key in expected} == pytest.approx(expected, rel=1e-4)
    assert [row["method"] for row in others if float(row["ssim"]) > expected["ssim"]] == ["tv"] * has_bart()
    assert len(list(Path("out").glob("*.png"))) == 4

    Path("out/notes.txt").touch()
    assert run(common) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert run([*common, "--overwrite"]) == 0
    assert {path.name for path in Path("out").iterdir()} == {"summary.md", "gain.csv", "notes.txt"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "give reference images"),
        ("images --noise 0", "--noise"),
        ("images --size 49", "even"),
        ("images --validation images/head.npy", "overlap"),
        (". --method zero-filled", "would pass for images"),
        ("images --method zero-filed", "did you mean 'zero-filled'"),
        ("images --method fast --method fast=default", "two methods are called 'fast'"),
        ("images --method bart-tv --validation validation", "not on the PATH"),
        ("images --set upsample=3", "upsample 2"),
        ("--repeats single.npy", "needs two"),
        ("--scan repeats.mat --set input.axes=xyc", "2 coils"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(workplace, monkeypatch, capsys, words, cause):
    monkeypatch.setattr(evaluated_methods, "has_bart", lambda: False)
    assert run(["evaluate", "-o", "out", *words.split()]) == 1
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()
