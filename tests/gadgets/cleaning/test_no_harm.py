"""A part of the study in benchmarks/cleaning.py, and data of every odd kind."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from cleaned_scans import GOOD, SIZE, STEPS, TRUTH, cleaned, message, noise
from hypothesis import given, settings
from hypothesis import strategies as st
from raw_files import complex_noise, fft
from scenes import head

from cdl_lambda.gadgets.messages import Geometry, KSpace, Repeat

clean_scan = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "cleaning_scans.py"))["clean_scan"]
Y, X = np.meshgrid(STEPS, STEPS, indexing="ij")


@pytest.mark.parametrize(("seeds", "snrs"), [(range(60), (2, 200)), (range(60, 80), (1e3, 1e8))])
def test_scans_without_a_fault_keep_their_arrays(seeds, snrs):
    for seed in seeds:
        scan = clean_scan(seed, snrs=snrs)
        result = cleaned(scan.kspace)
        assert not result.findings, (seed, scan.traits)
        assert result.data is scan.kspace.data and result.averages is scan.kspace.averages


DRAWN = {
    "box": (abs(X) < 16) * (abs(Y + 0.5) < 8),
    "disc": np.hypot(X, Y) < 20,
    "point": (X == 0) * (Y == 0),
    "point aside": (X == 9) * (Y == -5),
    "gaussian": np.exp(-(X**2 + Y**2) / 50),
    "rod along phase": (X == 7) * (abs(Y) < 25),
    "bars": (X % 8 < 4) * (np.hypot(X, Y) < 28),
    "stripes that fill the field": 1 + np.cos(2 * np.pi * 10 * Y / SIZE),
    "two vials half a field apart": np.hypot(X, abs(Y) - 16) < 7,
    "head with a bright voxel": head(SIZE) * (1 + 2 * (X == 0) * (Y == 0)),
}


@pytest.mark.parametrize("level", [0, 0.3])
@pytest.mark.parametrize("name", DRAWN)
def test_drawn_objects_are_left_alone(name, level):
    data = (fft(DRAWN[name]) + level * noise()).astype(np.complex64)[None, None]
    assert not cleaned(KSpace(data, np.ones((1, SIZE, SIZE), np.float32), Geometry((1, 1, 1)))).findings


def phantom(kind, period, angle):
    """Bars or a grid across a disc, drawn on a finer raster than the scan's."""
    y, x = np.meshgrid(*[np.arange(2 * SIZE) / 2 - SIZE // 2] * 2, indexing="ij")
    turned = (x + 1j * y) * np.exp(1j * angle)
    is_open = [axis % period < 0.7 * period for axis in (turned.imag, turned.real)]
    image = (abs(turned) < 31) * {"bars": is_open[0], "grid": ~(is_open[0] & is_open[1])}[kind]
    return fft(image * np.exp(0.1j * y))[SIZE // 2 : -SIZE // 2, SIZE // 2 : -SIZE // 2] / 2


@pytest.mark.parametrize("angle", [0, 0.4, np.pi / 2])
@pytest.mark.parametrize("period", [4.3, 6, 9.1])
@pytest.mark.parametrize("kind", ["bars", "grid"])
def test_grids_and_bars_are_left_alone(kind, period, angle):
    for level, lines in ((1, STEPS < SIZE), (0.2, STEPS > -12)):
        assert not cleaned((phantom(kind, period, angle) + level * noise()) * lines[:, None]).findings


@pytest.mark.parametrize("seed", [71234, 71278, 60197, 60419, 60883, 60908, 111338])
def test_phantoms_that_look_like_a_fault_are_left_alone(seed):
    """Bars at the rim of k-space, objects that free phases sharpen, and grids with one gap."""
    assert not cleaned(clean_scan(seed).kspace).findings


@pytest.mark.parametrize("seed", [102226, 300186, 310139, 312898, 321092])
def test_objects_that_repeat_along_the_phase_axis_are_no_ghosts(seed):
    assert not cleaned(clean_scan(seed).kspace).findings


@pytest.mark.parametrize("seed", [121315, 122315, 131682, 133824, 311001])
def test_the_lobes_of_an_object_in_a_small_matrix_are_no_fault(seed):
    assert not cleaned(clean_scan(seed).kspace).findings


@pytest.mark.parametrize("seed", [503220, 601685, 603030, 604114, 501195, 501410, 603487])
def test_a_bright_spot_in_the_middle_is_no_offset_and_makes_no_image_of_kspace(seed):
    assert not cleaned(clean_scan(seed).kspace).findings


def test_a_spike_in_a_grid_is_still_found():
    result = cleaned(phantom("grid", 6, 0.4) + noise() + 9 * (X == -20) * (Y == 11))
    assert result.findings.keys() == {"spikes"} and not result.averages[0][(X == -20) & (Y == 11)].any()


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_units_do_not_matter(unit):
    spiked = GOOD + 9 * (X == -20) * (Y == 11)
    np.testing.assert_allclose(cleaned(spiked * unit).data / unit, cleaned(spiked).data, rtol=1e-5)
    assert not cleaned(GOOD * unit).findings


def test_a_dead_channel_and_a_copy_are_left_alone():
    kspace = message(np.stack([GOOD, 0 * GOOD, GOOD]))
    assert cleaned(kspace).data is kspace.data


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=120)
@given(
    shape=st.tuples(st.integers(1, 3), st.sampled_from([1, 1, 2, 17]), st.integers(1, 40), st.integers(1, 40)),
    seed=st.integers(0, 999),
    averages=st.integers(1, 3),
    kind=st.sampled_from(["noise", "echo", "wild", "constant", "zeros", "whole numbers"]),
    holes=st.sampled_from([None, (1, 2), (1,), (0, 1, 2)]),
)
def test_any_data_give_finite_samples_and_are_not_written_to(shape, seed, averages, kind, holes):
    rng, repeats = np.random.default_rng(seed), []
    for number in range(averages):
        data = complex_noise(shape, seed + number)
        if kind in ("echo", "whole numbers"):
            data[0] += np.roll(TRUTH, rng.integers(SIZE, size=2), (0, 1))[: shape[2], : shape[3]] * 30
        data = {"wild": data**9, "constant": 0 * data + 1, "zeros": 0 * data, "whole numbers": np.round(data / 3)}.get(
            kind, data
        )
        mask = np.ones(shape[1:], np.float32)
        if holes:
            mask *= rng.random([size if axis in holes else 1 for axis, size in enumerate(shape[1:])]) < 0.7
        repeats.append(Repeat((data * mask).astype(np.complex64), mask))
        repeats[-1].data.flags.writeable = mask.flags.writeable = False
    apart = tuple(repeats) if averages > 1 else ()
    result = cleaned(KSpace(repeats[0].data, repeats[0].averages, Geometry((1, 1, 1)), repeats=apart))
    assert result.data.dtype == np.complex64 and result.averages.dtype == np.float32 and not result.repeats
    assert np.isfinite(result.data).all() and (result.averages >= 0).all()
    assert result.data.shape[1:] == result.averages.shape and not result.data[:, result.averages == 0].any()
