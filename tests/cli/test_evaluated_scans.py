"""`evaluate` cleans its raw files, and keeps their repeats comparable."""

import csv

import numpy as np
import pytest
from cleaned_scans import LEVEL, TRUTH, noise
from raw_files import complex_noise

import cdl_lambda
from cdl_lambda.cli.evaluated_methods import product_method
from cdl_lambda.cli.evaluated_scans import read_repeats, read_series, read_single_coil
from cdl_lambda.cli.main import run
from cdl_lambda.config.loader import load_settings
from cdl_lambda.training.evaluation.in_vivo import Scan, two_repeat_gain

ZERO_FILLED = product_method("zero-filled", {}).method


def saved(path, kspace):
    np.save(path, kspace.astype(np.complex64))
    return path


def axes(letters, **settings):
    return load_settings(None, {"input.axes": letters, **settings})


def with_spike(kspace):
    kspace[..., 9, 50] += 300 * LEVEL
    return kspace


def test_a_scan_gives_the_pixels_of_recon(tmp_path, capsys):
    path = saved(tmp_path / "scan.npy", with_spike(TRUTH + noise()))
    scan = read_single_coil("mine", path, axes("yx"))
    assert "mine: Left out 1 spike" in capsys.readouterr().err
    expected = cdl_lambda.reconstruct(path, "zero-filled", upsample=2, clean=True).images
    assert np.array_equal(ZERO_FILLED(scan.kspace[0]), expected)


def test_a_spike_changes_the_gain_only_without_cleaning(tmp_path):
    def gain(repeats, *words):
        path = saved(tmp_path / "repeats.npy", repeats)
        common = ["evaluate", "-o", str(tmp_path / "out"), "--overwrite", "--method", "fast", "--set", "input.axes=ryx"]
        assert run([*common, "--repeats", str(path), *words]) == 0
        with (tmp_path / "out/gain.csv").open(encoding="utf-8") as file:
            return float(next(csv.DictReader(file))["gain"])

    good, spiked = TRUTH + noise(2), TRUTH + noise(2)
    with_spike(spiked[1])
    expected = gain(good)
    assert expected > 2 and gain(spiked) == pytest.approx(expected, abs=0.1)
    assert gain(spiked, "--set", "clean=false") < expected / 2


def test_a_sample_that_one_repeat_lacks_is_not_taken_for_noise():
    repeats = (TRUTH + noise(2)).astype(np.complex64)[:, None, None]

    def halving(kspace):
        return ZERO_FILLED((TRUTH + 0.5 * (kspace - TRUTH)).astype(np.complex64))

    expected = two_repeat_gain(halving, Scan("", repeats, 1))
    repeats[1, ..., 32, 33] = 0
    assert two_repeat_gain(halving, Scan("", repeats, 1)) == pytest.approx(expected, abs=0.1)


def test_repeats_that_would_be_centred_differently_are_not_moved(tmp_path, capsys):
    repeats = (np.stack([TRUTH, np.roll(TRUTH, 12, -1)]) + noise(2)).astype(np.complex64)
    scan = read_repeats("", saved(tmp_path / "repeats.npy", repeats), axes("ryx"))
    said = capsys.readouterr().err
    assert "disagree on the centre" in said and "centred it" not in said
    assert np.array_equal(scan.kspace[:, 0, 0], repeats)


def test_the_files_of_a_series_are_cleaned_and_share_one_centre(tmp_path):
    volume = TRUTH * np.exp(-((np.arange(6) - 3.0) ** 2))[:, None, None]
    for number, shift in enumerate([10, 11, 12]):
        kspace = np.roll(volume, shift, -1) + LEVEL * complex_noise(volume.shape, number)
        with_spike(kspace[1])
        saved(tmp_path / f"{number}.npy", kspace)
    cleaned = read_series("", tmp_path, axes("zyx")).kspace
    # The first file's offset of 10 serves the middle one too.
    assert cleaned.shape == (6, 64, 84) and abs(cleaned[3, 32]).argmax() == 43 and cleaned[1, 9, 50] == 0
    assert np.array_equal(read_series("", tmp_path, axes("zyx", clean=False)).kspace, np.load(tmp_path / "1.npy"))


@pytest.mark.parametrize(
    ("options", "notes"),
    [([], 0), (["--set", "field_map=magnet.yaml"], 1), (["--method", "site.yaml"], 1)],
    ids=["no map", "for all", "in a method's config"],
)
def test_one_note_says_that_a_field_map_is_not_applied(tmp_path, monkeypatch, capsys, options, notes):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", TRUTH + noise(1))
    (tmp_path / "site.yaml").write_text("method: zero-filled\nfield_map: magnet.yaml\n")
    scans = ["--scan", "scan.npy", "--method", "a=zero-filled", "--method", "b=zero-filled"]
    assert run(["evaluate", "-o", "out", *scans, *options]) == 0
    assert capsys.readouterr().err.count("field_map is not applied") == notes
