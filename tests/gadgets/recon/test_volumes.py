"""Slabs and adjacent slices, solved as volumes."""

import threading
import weakref
from dataclasses import replace

import numpy as np
import pytest
from plain_maths import relative_error
from raw_files import fft, ifft
from scenes import as_kspace, coil_maps, frequencies, measured, pixels_of

from cdl_lambda.config.assets import load_dictionary
from cdl_lambda.config.settings import Settings
from cdl_lambda.core.solver import blocks
from cdl_lambda.core.workspace import Workspace
from cdl_lambda.gadgets.messages import Counters, Geometry
from cdl_lambda.gadgets.recon import adapting
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget
from cdl_lambda.gadgets.scheduling import jobs

VOLUME = (-3, -2, -1)


def phantom(depth, size=24, thickness=1.0):
    """Rods that lean, in a cylinder, with a smooth phase. `thickness` is in pixels."""
    z, y, x = np.meshgrid(thickness * (np.arange(depth) - depth / 2), *[np.arange(size) - size / 2] * 2, indexing="ij")

    def disc(row, column, radius):
        return 1 / (1 + np.exp(3 * (np.hypot(y - row, x - column) - radius)))

    rods = 0.5 * disc(4 * np.sin(z / 9), 3, 2.5) - 0.6 * disc(-2, -4 + 2 * np.cos(z / 7), 2)
    return (disc(0, 0, 0.4 * size) + rods) * np.exp(1j * (0.05 * x + 0.1 * z / thickness))


def slab_of(volume, mask=1, level=0.25, seed=0):
    return as_kspace(measured(fft(volume, VOLUME), mask, level, seed).reshape(-1, *volume.shape[-3:]), mask)


def errors(volume, kspace, **settings):
    """Of each slice's magnitude, inside the object."""
    inside = volume > 0.15 * volume.max()
    return ((abs(pixels_of(kspace, upsample=1, **settings)) - volume) ** 2 * inside).mean((1, 2))


@pytest.mark.parametrize(("depth", "most"), [(2, 0.95), (3, 0.9), (12, 0.8)])
def test_thin_slices_gain_from_their_neighbours(depth, most):
    volume = phantom(depth)
    together, apart = (errors(abs(volume), slab_of(volume), solve_3d=on).mean() for on in (True, False))
    assert together < most * apart


def test_thick_slices_lose_nothing_and_a_spot_stays_in_its_own():
    volume = phantom(8, thickness=10)
    spotted = volume.copy()
    spotted[4, 15:17, 13:15] *= 2.5
    together, apart = (errors(abs(volume), slab_of(volume), solve_3d=on).mean() for on in (True, False))
    assert together < apart
    change = abs(pixels_of(slab_of(spotted), upsample=1)) - abs(pixels_of(slab_of(volume), upsample=1))
    shares = change[:, 15:17, 13:15].mean((1, 2)) / abs(spotted - volume)[4, 15:17, 13:15].mean()
    assert shares[4] > 0.7 and abs(np.delete(shares, 4)).max() < 0.1


def test_several_coils_gain_too():
    images = coil_maps(24)[:, None] * phantom(8)
    truth, kspace = np.sqrt((abs(images) ** 2).sum(0)), slab_of(images)
    assert errors(truth, kspace).mean() < 0.85 * errors(truth, kspace, solve_3d=False).mean()


def test_blocks_leave_no_seam(monkeypatch):
    volume = phantom(36)
    whole = pixels_of(slab_of(volume), upsample=1)
    monkeypatch.setattr(blocks, "_BUDGET", 1)
    cut = pixels_of(slab_of(volume), upsample=1)
    change, error = (np.sqrt((abs(a - b) ** 2).mean((1, 2))) for a, b in ((cut, whole), (whole, volume)))
    assert 0 < change.max() < 0.35 * error.mean()
    assert relative_error(cut, volume) < 1.03 * relative_error(whole, volume)


def test_a_volume_whose_images_are_not_taken_lets_go_of_the_solvers_memory(monkeypatch):
    made, freed = [], threading.Event()

    def watched():
        made.append(weakref.finalize(workspace := Workspace(), freed.set))
        return workspace

    monkeypatch.setattr(blocks, "_BUDGET", 1)
    kspace = slab_of(phantom(36))
    expected = pixels_of(kspace)
    monkeypatch.setattr(jobs, "Workspace", watched)
    images = CdlGadget(Settings())(kspace)
    first = next(images)
    assert freed.wait(60) and len(made) == 1
    np.testing.assert_array_equal([image.pixels for image in (first, *images)], expected)


@pytest.mark.parametrize("coils", [1, 4])
def test_partial_fourier_along_kz_is_sharper_than_zero_filling(coils):
    plates = (1 - 0.5 * np.isin(np.arange(24), [6, 11, 12, 16])) * np.hanning(24) ** 0.5
    images = (coil_maps(24)[:, None] if coils > 1 else np.ones((1, 1, 1, 1))) * phantom(24) * plates[:, None, None]
    mask = np.broadcast_to((frequencies(24) >= -0.17)[:, None, None], images.shape[1:])
    truth, kspace = np.sqrt((abs(images) ** 2).sum(0)), slab_of(images, mask, 0.05)
    assert errors(truth, kspace).mean() < 0.6 * errors(truth, kspace, solve_3d=False).mean()
    assert not any(image.check.warnings for image in CdlGadget(Settings())(kspace))


def separate_slices(volume, heights):
    planes = ifft(slab_of(volume).data, (1,))
    return [
        as_kspace(planes[:, z, None], geometry=Geometry((200, 200, 5), (0, 0, height)), counters=Counters(slice=z))
        for z, height in enumerate(heights)
    ]


def test_separate_slices_stay_apart_unless_they_are_said_to_be_adjacent():
    volume = phantom(5)
    slices = separate_slices(volume, 5.0 * np.arange(5))
    apart = [image.pixels for image in CdlGadget(Settings()).images(slices)]
    np.testing.assert_array_equal(apart, [pixels_of(one)[0] for one in slices])

    interleaved = [replace(slices[z], counters=Counters(slice=n)) for n, z in enumerate([0, 2, 4, 1, 3])]
    other_contrast = replace(slices[0], counters=Counters(contrast=1))
    *images, alone = CdlGadget(Settings(adjacent_slices=True)).images([*interleaved, other_contrast])
    assert relative_error(np.stack([image.pixels for image in images]), pixels_of(slab_of(volume))) < 1e-3
    assert [(i.counters.slice, i.geometry) for i in images] == list(
        zip([0, 3, 1, 4, 2], (s.geometry for s in slices), strict=True)
    )
    assert images[0].provenance["solved_in"] == "3D" and "solved_in" not in alone.provenance


def test_slices_with_a_gap_are_not_joined():
    slices, notes = separate_slices(phantom(3), [0, 5, 40]), []
    images = list(CdlGadget(Settings(adjacent_slices=True), notes.append).images(slices))
    np.testing.assert_array_equal(images[1].pixels, pixels_of(slices[1])[0])
    assert "not evenly spaced" in notes[0]


def test_a_volume_has_maps_kept_filters_and_an_explanation_with_the_same_pixels():
    kspace, settings = slab_of(phantom(4)), Settings(keep_filters=8, lambda_maps=2)
    images = list(CdlGadget(settings, explain=True)(kspace))
    np.testing.assert_array_equal([image.pixels for image in images], pixels_of(kspace, keep_filters=8))
    for image in images:
        assert [use.lambda_map.shape for use in image.filters] == [(24, 24)] * 8
        assert image.explanation.objective[-1] < image.explanation.objective[0]


@pytest.mark.parametrize("start", ["poor.npy", "fast"])
def test_a_volume_takes_a_tuned_dictionary_only_if_that_is_better_in_3d(tmp_path, monkeypatch, start):
    monkeypatch.chdir(tmp_path)
    np.save("poor.npy", np.random.default_rng(0).normal(size=(16, 7, 7)))
    tuned = load_dictionary("fast" if start == "poor.npy" else "poor.npy").value
    judged, judge = [], adapting.judge
    monkeypatch.setattr(adapting, "tuned", lambda *_: tuned)
    monkeypatch.setattr(adapting, "judge", lambda *given: judged.extend(given[3]) or judge(*given))
    kspace = replace(slab_of(phantom(4, 64)), difference=slab_of(np.zeros((4, 64, 64)), seed=1).data)
    np.testing.assert_array_equal(pixels_of(kspace, dictionary=start, adapt=True), pixels_of(kspace, dictionary="fast"))
    assert [sample.kspace.shape for sample in judged] == [(4, 64, 64)]


def test_only_a_solution_that_has_not_settled_gets_more_iterations(monkeypatch):
    striped = phantom(6, 48)
    striped[3] *= 1 + 0.8 * np.sign(np.sin(0.7 * np.arange(48)))  # in one slice only
    scans = {6: slab_of(phantom(6, 48)), 12: slab_of(striped, level=0.05)}
    results = {iterations: pixels_of(kspace) for iterations, kspace in scans.items()}
    monkeypatch.setattr("cdl_lambda.core.architecture.EFFORT", 1)
    for iterations, kspace in scans.items():
        np.testing.assert_array_equal(results[iterations], pixels_of(kspace, iterations=iterations))
    monkeypatch.undo()
    monkeypatch.setattr("cdl_lambda.core.model.CdlLambda._suits_tuned_path", lambda *_: False)
    assert all(relative_error(pixels_of(scans[count]), results[count]) < 1e-4 for count in scans)
