"""Finding the field from two scans, and keeping it for later ones."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from bent_scans import Bent, body, magnet, turned
from console_files import write_nexus_notes, write_npy
from raw_files import complex_noise, fft, ifft

from cdl_lambda import InputError, reconstruct
from cdl_lambda.cli.main import run
from cdl_lambda.config.field_map_file import read_field_map

SCAN, SHIFT, CLOSE = Bent(), 900, 0.03


def joined(pair, scan=None, **settings):
    settings = {"echo_shift_us": SHIFT} | (scan.settings() if scan else {}) | settings
    return reconstruct(pair, "zero-filled", join="shifted", **settings)


def said(result):
    return " ".join(result.notes)


@pytest.fixture(scope="module")
def pair():
    return SCAN.pair(SHIFT)


@pytest.mark.parametrize("shift", [100, 900, -900, 1800])
def test_the_field_is_the_magnets_whether_or_not_its_phase_wraps(tmp_path, shift):
    result = joined(SCAN.pair(shift), SCAN, echo_shift_us=shift)
    assert SCAN.error(result.images) < CLOSE
    assert ("Unwrapped" in said(result)) == (shift != 100) and "warning" not in said(result)
    result.save_field_map(tmp_path / "magnet.yaml")
    places = np.random.default_rng(0).uniform(-30, 30, (200, 3))
    assert abs(read_field_map(tmp_path / "magnet.yaml").field_map.hertz(places) - magnet(places)).max() < 15


@pytest.mark.parametrize(("order", "cubic"), [(1, 0), (3, 3e-3)])
def test_the_order_follows_the_field(order, cubic):
    scan = Bent(field=lambda places: places @ (5, -4, 3) + cubic * places[..., 1] ** 3)
    assert f"order {order} " in said(joined(scan.pair(300, noise=0.05), scan, echo_shift_us=300))


def test_the_other_convention_of_the_receiver(pair):
    """Conjugate samples give the mirrored image, here of an odd matrix."""
    scan = replace(SCAN, matrix=(41, 33, 11))
    assert scan.error(joined([one.conj() for one in scan.pair(SHIFT)], scan).images[::-1, ::-1, ::-1]) < CLOSE


def test_separate_tubes_are_unwrapped_across_their_gaps():
    def tubes(places):
        return body(places, 62) * np.exp(-(np.square((places[..., :2] + 20) % 40 - 20).sum(-1) ** 2) / 1e4)

    scan = Bent((64, 56, 6), (180, 160, 60), 60, content=tubes)
    assert scan.error(joined(scan.pair(1500), scan, echo_shift_us=1500).images) < 0.04


def test_averaging_gains_the_snr_of_two_scans(tmp_path, pair):
    noisy, clean = SCAN.pair(SHIFT, noise=0.15), joined(pair, SCAN)
    clean.save_field_map(tmp_path / "magnet.yaml")
    alone = reconstruct(noisy[0], "zero-filled", field_map=tmp_path / "magnet.yaml", **SCAN.settings())
    inside = abs(clean.images) > 0.5
    one, both = (np.std((abs(each.images) - abs(clean.images))[inside]) for each in (alone, joined(noisy, SCAN)))
    assert one / both == pytest.approx(2**0.5, rel=0.07)


@pytest.mark.parametrize("kind", ["one slice", "2D slices", "coils", "repetitions", "partial Fourier", "early echo"])
def test_other_kinds_of_pair(pair, kind):
    scan, settings = SCAN, {}
    if kind == "one slice":
        scan = replace(SCAN, matrix=(40, 32, 1))
        pair = scan.pair(SHIFT)
    elif kind == "2D slices":
        pair, settings = [ifft(one, (0,)) for one in pair], {"axes": "syx", "field_of_view": (180, 160, 12)}
    elif kind == "coils":
        pair, settings = [np.stack([0.6 * one, 0.8j * one]) for one in pair], {"axes": "czyx"}
    elif kind == "repetitions":
        pair, settings = [np.stack([one, one]) for one in pair], {"axes": "rzyx"}
    elif kind == "partial Fourier":
        pair = [one * (np.arange(32) < 28)[:, None] for one in pair]
    else:
        pair, settings = SCAN.pair(SHIFT, samples=np.arange(-14, 26)), {"clean": True}
    assert scan.error(joined(pair, scan, **settings).images[-scan.matrix[2] :]) < CLOSE


def test_a_fold_in_the_pair_is_named():
    scan = Bent((64, 48, 4), (180, 160, 24), field=lambda places: -0.9 * (places[..., 0] - 15).clip(0) ** 2)
    assert "in a fold" in said(joined(scan.pair(200), scan, echo_shift_us=200))


def test_a_drift_between_the_scans_is_undone(pair):
    drifted = replace(SCAN, field=lambda places: magnet(places) + 200).kspace(SHIFT, seed=1)
    result = joined([pair[0], drifted], SCAN)
    assert "+0.8" in said(result) and SCAN.error(result.images) < CLOSE


def other_object(pair):
    return replace(SCAN, content=lambda places: body(places * (1, 1.5, 1))).kspace(SHIFT)


def random_phase(pair):
    return fft(ifft(pair[1], (0, 1, 2)) * np.exp(1j * np.angle(complex_noise(pair[1].shape))), (0, 1, 2))


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (other_object, "do not match"),
        (lambda pair: pair[1] * np.exp(-2j * np.pi * 2 * np.arange(32) / 32)[:, None], "moved by 2.0 pixels"),
        (lambda pair: complex_noise(pair[1].shape), "second scan of the pair has too little signal"),
        (lambda pair: 0 * pair[1], "second scan of the pair has too little signal"),
        (random_phase, "smooth field|too little signal"),
        (lambda pair: pair[1][:, :30], "cannot be joined"),
        (lambda pair: pair[1] * (np.arange(32) < 22)[:, None], "same samples"),
    ],
)
def test_a_pair_that_does_not_match_is_refused(pair, second, cause):
    with pytest.raises(InputError, match=cause):
        joined([pair[0], second(pair)], SCAN)


def test_what_cannot_give_a_field_is_refused(pair):
    for scans, settings, cause in [
        (SCAN.pair(3, noise=0.3), {"echo_shift_us": 3}, "too little signal"),
        ([one * (np.arange(32) % 2 == 0)[:, None] for one in pair], {}, "undersampled"),
        (pair, {"echo_shift_us": None}, r"input\.echo_shift_us"),
        (pair, {"echo_shift_us": 2e-4}, "in µs"),
        (pair, {"dwell_us": None}, r"input\.dwell_us"),
        (pair[0], {}, "two scans"),
        ([*pair, pair[0]], {}, "not 3"),
    ]:
        with pytest.raises(InputError, match=cause):
            joined(scans, SCAN, **settings)


def test_two_plain_repeats_get_a_warning():
    assert "next to no field" in said(joined(SCAN.pair(0), SCAN))


def test_the_names_keep_a_pair_from_being_taken_backwards(tmp_path, pair):
    files = [
        write_npy(tmp_path / f"kspace_{name}.npy", one)
        for name, one in zip(("unshifted", "shifted"), pair, strict=True)
    ]
    assert SCAN.error(joined(tmp_path, SCAN).images) < CLOSE
    with pytest.raises(InputError, match="unshifted one first"):
        joined(files[::-1], SCAN)


def test_mrd_files_with_two_bandwidths_are_no_pair(tmp_path, pair):
    files = [
        SCAN.write_mrd(tmp_path / f"{dwell}.mrd", one, sample_time_us=dwell)
        for dwell, one in zip((100, 50), pair, strict=True)
    ]
    with pytest.raises(InputError, match="different dwell times"):
        joined(files)


@pytest.fixture(scope="module")
def marge_map(tmp_path_factory):
    folder, scan = tmp_path_factory.mktemp("pair"), Bent(axes=turned((1, 2, 0), -1), offset=(5.0, 0.0, -6.0))
    files = [scan.write_marge(folder / f"{index}.mat", one) for index, one in enumerate(scan.pair(SHIFT))]
    joined(files).save_field_map(folder / "magnet.yaml")
    return folder / "magnet.yaml"


def later(**changes):
    return Bent((48, 28, 10), (150, 140, 120), 70, content=lambda places: body(places, 45), **changes)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_a_stored_map_follows_any_axes_matrix_and_bandwidth(tmp_path, marge_map, order, direction):
    scan = later(axes=turned(order, direction), offset=(-4.0, 6.0, 3.0))
    result = reconstruct(scan.write_marge(tmp_path / "later.mat"), "zero-filled", field_map=marge_map)
    assert scan.error(result.images) < CLOSE and "magnet_axes" not in said(result) and "warning" not in said(result)


def test_without_axes_those_of_the_pair_are_assumed(marge_map):
    scan = later(axes=turned((1, 2, 0), -1))
    result = reconstruct(scan.kspace(), "zero-filled", field_map=marge_map, **scan.settings())
    assert scan.error(result.images) < CLOSE and "assumed that readout, phase and partition run as" in said(result)


def test_a_map_without_a_field_of_view_serves_only_scans_without_one(tmp_path, pair):
    joined(pair, SCAN, field_of_view=None).save_field_map(saved := tmp_path / "magnet.yaml")
    result = reconstruct(pair[0], "zero-filled", field_map=saved, **SCAN.settings(field_of_view=None))
    assert SCAN.error(result.images) < CLOSE and "warning: Neither" in said(result)
    with pytest.raises(InputError, match="field of view of the pair"):
        reconstruct(pair[0], "zero-filled", field_map=saved, **SCAN.settings())


def test_nexus_folders_state_their_axes(tmp_path):
    def folder(name, scan, kspace, order):
        matrix, extent = " ".join(map(str, scan.matrix)), " ".join(str(mm / 1000) for mm in scan.extent)
        notes = {"encoding_dim": matrix, "encoding_fov": extent, "channel_order": order}
        write_nexus_notes(tmp_path / name, ro_bandwidth=1e6 / scan.dwell_us, **notes)
        return write_npy(tmp_path / name / "kspace.npy", kspace).parent

    first, second = Bent(axes=turned((2, 1, 0))), later(axes=turned((1, 0, 2)))
    folders = [folder(name, first, one, "z y x") for name, one in zip("ab", first.pair(SHIFT), strict=True)]
    joined(folders).save_field_map(tmp_path / "magnet.yaml")
    result = reconstruct(
        folder("c", second, second.kspace(), "y x z"), "zero-filled", field_map=tmp_path / "magnet.yaml"
    )
    assert second.error(result.images) < CLOSE and "gives no signs" in said(result)


def test_the_command_saves_the_map_and_replaces_none(tmp_path, pair, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files = [SCAN.write_mrd(tmp_path / f"{index}.mrd", one).name for index, one in enumerate(pair)]
    words = ["recon", *files, "--join", "shifted", "--set", f"input.echo_shift_us={SHIFT}", "--config", "zero-filled"]
    assert run([*words, "--save-field-map", "magnet.yaml", "-o", "a.npy"]) == 0
    assert SCAN.error(np.load("a.npy")) < CLOSE
    saved = (tmp_path / "magnet.yaml").read_bytes()
    for refused, cause in [
        ([*words, "--save-field-map", "magnet.yaml"], "exists already"),
        ([*words, "--save-field-map", "m.txt"], ".yaml"),
        (["recon", files[0], "--save-field-map", "m.yaml"], "--join shifted"),
    ]:
        assert run([*refused, "-o", "b.npy"]) != 0 and cause in capsys.readouterr().err
    assert (tmp_path / "magnet.yaml").read_bytes() == saved and not (tmp_path / "b.npy").exists()

    (tmp_path / "site.yaml").write_text("preset: zero-filled\nfield_map: magnet.yaml\n")
    monkeypatch.chdir(tmp_path.parent)  # a config's paths are relative to it
    assert SCAN.error(reconstruct(tmp_path / files[0], tmp_path / "site.yaml").images) < CLOSE


def test_the_measured_tubes_come_out_on_a_square_grid(shared_data):
    """The spectrum of a grid has two main peaks, at right angles if it is square."""
    files = [shared_data / f"raw/tubes-50mT/{name}.mat" for name in ("unshifted", "shifted")]
    plane = abs(joined(files, axes="xyz", dwell_us=50, echo_shift_us=49).images[3:10]).mean(0)
    spectrum = abs(np.fft.fftshift(np.fft.fft2(plane, (1024, 1024))))
    ky, kx = np.mgrid[-512:512, -512:512]
    sectors = ((kx > 60) & (abs(ky) < kx), (ky > 60) & (abs(kx) < ky))
    first, second = ((kx + 1j * ky).flat[(spectrum * sector).argmax()] for sector in sectors)
    assert np.angle(second / first, deg=True) == pytest.approx(90, abs=1.5)
