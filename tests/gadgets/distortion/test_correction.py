"""Applying a field that is known: its signs, its timing, and where it cannot be right."""

import json
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from bent_scans import FIT, Bent, body, turned, write_map
from console_files import MRS_TEXT, write_mat, write_mr_solutions, write_nexus_notes, write_npy, write_prospa
from raw_files import REVERSE, clean_xml, ifft, make_lines, make_xml, write_mrd

from cdl_lambda import InputError, reconstruct
from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets import chain
from cdl_lambda.gadgets.readers.reading import read_scan

SLOPE = (9, -7, 4)
STRAIGHT = Bent(field=lambda places: 300 + places @ SLOPE)
CLOSE = 0.03


@pytest.fixture
def fit(tmp_path):
    (path := tmp_path / "phantom.txt").write_text(FIT)
    return path


@pytest.fixture
def straight(tmp_path):
    return write_map(tmp_path / "magnet.yaml", SLOPE, 300)


def plain(source, **settings):
    return reconstruct(source, "zero-filled", **settings)


def warnings(result):
    return " ".join(note for note in result.notes if note.startswith("warning"))


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_marges_fit_undoes_a_sum_over_samples_along_any_axes(tmp_path, fit, order, direction):
    scan = Bent(axes=turned(order, direction), offset=(7.0, -9.0, 5.0))
    raw = scan.write_marge(tmp_path / "scan.mat")
    assert scan.error(plain(raw).images) > 5 * CLOSE
    result = plain(raw, field_map=fit, orientation="xyz:IPL")
    assert scan.error(result.images) < CLOSE and not warnings(result)


@pytest.mark.parametrize("upsample", [1, 2, 3, 4])
@pytest.mark.parametrize("matrix", [(40, 32, 1), (41, 33, 5)], ids=str)
def test_slices_and_volumes_of_any_size(straight, matrix, upsample):
    scan = replace(STRAIGHT, matrix=matrix, extent=(180, 160, 10 * matrix[2]))
    assert scan.error(plain(scan.kspace(), field_map=straight, upsample=upsample, **scan.settings()).images) < CLOSE


@pytest.mark.parametrize("adjacent", [False, True])
def test_each_2d_slice_takes_the_field_at_its_own_place(straight, adjacent):
    scan = replace(STRAIGHT, matrix=(40, 32, 3), extent=(180, 160, 90))
    settings = scan.settings(axes="syx", field_of_view=(180, 160, 30), adjacent_slices=adjacent)
    assert scan.error(reconstruct(ifft(scan.kspace(), (0,)), field_map=straight, **settings).images) < CLOSE


def test_oversampling_and_discards(tmp_path, straight):
    wide = STRAIGHT.kspace(samples=np.arange(-43, 43) / 2)[None, None] / 2**0.5
    xml = make_xml((80, 32, 12), (360, 160, 144), recon=(40, 32, 12), recon_fov=STRAIGHT.extent)
    raw = write_mrd(tmp_path / "a.mrd", xml, make_lines(wide, sample_time_us=50, discard_pre=3, discard_post=3))
    assert STRAIGHT.error(plain(raw, field_map=straight).images) < CLOSE
    settings = STRAIGHT.settings(dwell_us=50, readout_oversampling=2)
    assert STRAIGHT.error(plain(wide[0, 0, ..., 3:-3], field_map=straight, **settings).images) < CLOSE


def test_a_matrix_that_cleaning_has_grown(straight):
    early = STRAIGHT.kspace(samples=np.arange(-13, 27))
    images = plain(early, field_map=straight, clean=True, **STRAIGHT.settings()).images
    assert images.shape[-1] > 50 and STRAIGHT.error(images) < CLOSE


def test_lines_that_all_run_backwards_are_shifted_the_other_way(tmp_path, straight):
    scan = replace(STRAIGHT, matrix=(41, 32, 12))
    in_time_order = scan.kspace(scale=-1)[..., ::-1]
    raw = scan.write_mrd(tmp_path / "a.mrd", in_time_order, flags=REVERSE)
    assert scan.error(plain(raw, field_map=straight).images) < CLOSE


def nexus(folder, kspace, meta=None, **definitions):
    write_nexus_notes(folder, encoding_dim="40 32 12", **definitions)
    if meta:
        (folder / "meta.json").write_text(json.dumps(meta))
    return write_npy(folder / "kspace.npy", kspace)


def raw2ismrmrd(folder, kspace):
    parameter = "<userParameterDouble><name>dwellTime_us</name><value>100</value></userParameterDouble>"
    xml = clean_xml(kspace[None, None], extra=f"<userParameters>{parameter}</userParameters>")
    return write_mrd(folder / "a.mrd", xml, make_lines(kspace[None, None], sample_time_us=0))


@pytest.mark.parametrize(
    "write",
    [
        lambda folder, k: nexus(folder, k, ro_bandwidth=10000),
        lambda folder, k: nexus(folder, k, {"dwell_time": 1e-4}, ro_bandwidth=20000),
        lambda folder, k: write_prospa(folder / "data.3d", k, dwellTime=100),
        lambda folder, k: write_mr_solutions(folder / "a.MRD", k, text=":SAMPLE_PERIOD period, 1000, 6\r\n" + MRS_TEXT),
        lambda folder, k: STRAIGHT.write_marge(folder / "a.mat", k, acqTime=0, sampling_period_us=100),
        raw2ismrmrd,
    ],
)
def test_each_console_states_its_dwell_time(tmp_path, straight, write):
    result = plain(write(tmp_path, STRAIGHT.kspace()), field_map=straight, field_of_view=STRAIGHT.extent)
    assert STRAIGHT.error(result.images) < CLOSE


@pytest.mark.parametrize(("missing", "cause"), [("dwell_us", "input.dwell_us"), ("field_of_view", "input.field_of_v")])
def test_what_is_not_known_is_asked_for(straight, missing, cause):
    with pytest.raises(InputError, match=cause):
        plain(STRAIGHT.kspace(), field_map=straight, **STRAIGHT.settings(**{missing: None}))


def test_marges_fit_needs_the_magnets_axes(fit):
    scan = Bent(axes=turned((2, 0, 1), -1))
    with pytest.raises(InputError, match=r"input\.magnet_axes"):
        plain(scan.kspace(), field_map=fit, **scan.settings())
    assert scan.error(plain(scan.kspace(), field_map=fit, magnet_axes="-zxy", **scan.settings()).images) < CLOSE


def test_epi_is_refused(tmp_path, straight):
    xml, lines = STRAIGHT.mrd()
    zigzag = [line.but(line.samples[:, ::-1], flags=REVERSE) if line["ky"] % 2 else line for line in lines]
    named = write_mrd(tmp_path / "b.mrd", xml.replace(b"cartesian", b"epi"), lines)
    for raw in (write_mrd(tmp_path / "a.mrd", xml, zigzag), named):
        with pytest.raises(InputError, match="EPI"):
            plain(raw, field_map=straight, trajectory="cartesian")


@pytest.mark.parametrize("name", ["C:\\b0_maps\\fits\\phantom.txt", "D:phantom.txt", "../phantom.txt"])
def test_marges_mat_and_folder_give_what_its_text_gives(tmp_path, fit, name):
    raw = Bent().write_marge(tmp_path / "scan.mat", boFit_file=name)
    expected = plain(raw, field_map=fit).images
    for source in (write_mat(tmp_path / "spds.mat", {"polynomial_expression": FIT}), tmp_path):
        np.testing.assert_array_equal(plain(raw, field_map=source).images, expected)


def test_a_fit_that_the_folder_lacks(tmp_path):
    with pytest.raises(InputError, match=r"gone\.txt does not exist"):
        plain(Bent().write_marge(tmp_path / "a.mat", boFit_file="gone.txt"), field_map=tmp_path)
    with pytest.raises(InputError, match="names no fit"):
        plain(Bent().write_marge(tmp_path / "b.mat"), field_map=tmp_path)
    raw = Bent().write_marge(tmp_path / "c.mat", boFit_file="boFit_default.txt")
    result = plain(raw, field_map=tmp_path)
    assert "was not corrected" in warnings(result)
    np.testing.assert_array_equal(result.images, plain(raw).images)


def test_all_that_explains_an_image_moves_with_it(tmp_path):
    """A constant 750 Hz moves everything by three measured pixels."""
    scan = Bent((40, 32, 1), field=lambda places: 750 + 0 * places[..., 0])
    raw, images = scan.write_mrd(tmp_path / "a.mrd", scan.kspace(noise=0.05)), []
    for field_map in (None, str(write_map(tmp_path / "magnet.yaml", hertz=750))):
        settings, notes = load_settings(None, {"field_map": field_map}), []
        slabs = chain.prepare(read_scan(raw, settings.input, notes.append), settings, notes.append)
        images += chain.last_stage(settings, explain=True).images(slabs)
    before, after = (
        [
            one.pixels,
            one.explanation.zero_filled,
            one.explanation.removed,
            one.filters[0].lambda_map,
            one.filters[0].code_map,
        ]
        for one in images
    )
    for old, new in zip(before, after, strict=True):
        shift = 3 * old.shape[1] // 40
        np.testing.assert_allclose(new[:, :-shift], old[:, shift:], atol=2e-3 * abs(old).max())
    assert not after[0][:, -5:].any()  # nothing wraps in
    assert "by +3.0 to +3.0 measured pixels, or up to 13.5 mm" in notes[-1]
    record = images[1].provenance
    assert (record["field_map"], record["field_map_date"], record["dwell_us"]) == ("magnet.yaml", "2026-01-02", "100")
    assert str(tmp_path) not in json.dumps(record) and "field_map" not in images[0].provenance


def test_a_fit_that_diverges_beside_the_object_does_not_copy_it(tmp_path, fit):
    """From 60 mm on, its shift leads back across the object."""
    scan = Bent(field=lambda places: 0 * places[..., 0], content=lambda places: body(places, 32))
    fit.write_text("3e5*x**9 + 1e-9*z")
    raw = scan.write_marge(tmp_path / "scan.mat")
    result = plain(raw, field_map=fit)
    assert scan.error(result.images) < CLOSE and not warnings(result)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("0.6*x**3", "in a fold"), ("-900*x**5", "squeezes"), ("-2e-4 - 1e-9*x", "is missing"), ("9e-5", "end early")],
)
def test_a_fit_that_harms_tissue_says_so(tmp_path, fit, text, cause):
    fit.write_text(f"{text} + 1e-9*z")
    scan = Bent(content=lambda places: body(places, 90 if cause == "end early" else 55))
    result = plain(scan.write_marge(tmp_path / "scan.mat", scan.kspace(scale=0), acqTime=2), field_map=fit)
    assert cause in warnings(result)


def test_a_fit_in_other_units_is_refused(tmp_path, fit):
    fit.write_text("150 + 900*z")
    with pytest.raises(InputError, match="most of the object out of the image"):
        plain(Bent().write_marge(tmp_path / "scan.mat"), field_map=fit)


def test_outside_its_region_a_map_keeps_its_slope_and_says_so(tmp_path):
    small = write_map(tmp_path / "small.yaml", SLOPE, 300, half_size=30)
    result = plain(STRAIGHT.kspace(), field_map=small, **STRAIGHT.settings())
    assert "outside the region" in warnings(result) and STRAIGHT.error(result.images) < CLOSE
