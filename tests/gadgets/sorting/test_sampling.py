"""Masks, averages and noise scans."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from raw_files import (
    NOISE,
    REVERSE,
    as_scan,
    clean_xml,
    complex_noise,
    fft,
    make_line,
    make_lines,
    make_xml,
    phantom,
    phantom_kspace,
)
from sorted_scans import NO_ENCODING, Files

from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.gadgets.sorting.sorter import sort_scan

KSPACE = phantom_kspace(2, coils=2)
XML, LINES = clean_xml(KSPACE), make_lines(KSPACE)
LATE_ROWS = (np.arange(20) >= 6)[:, None]
LATE_COLUMNS = np.arange(24) >= 7


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


def assert_masked(files, result, kspace, mask):
    files.assert_clean(result, kspace * mask)
    for slab in result.slabs:
        np.testing.assert_array_equal(slab.averages, np.broadcast_to(mask, kspace.shape[2:]))


@pytest.mark.parametrize(
    ("xml", "first"),
    [
        (clean_xml(KSPACE, ky=(6, 19, 10)), 6),
        (clean_xml(KSPACE, ky=(0, 13, 4)), 0),
        (make_xml((24, 20, 1), ky=None), 6),
        (make_xml((24, 14, 1), ky=(6, 19, 7)), 6),
        (NO_ENCODING, 0),
    ],
    ids=["limits", "counted from the first line", "no limits", "raw2ismrmrd", "no encoding"],
)
def test_partial_fourier(files, xml, first):
    lines = [x.but(ky=x["ky"] - 6 + first) for x in LINES if x["ky"] >= 6]
    assert_masked(files, files.load(xml, lines), KSPACE, LATE_ROWS)


def test_partial_fourier_that_the_header_hides_is_reported_and_can_be_set(files):
    xml, lines = make_xml((24, 14, 1)), [x.but(ky=x["ky"] - 6) for x in LINES if x["ky"] >= 6]
    assert "peaks at phase counter 4" in files.load(xml, lines).notes
    assert_masked(files, files.load(xml, lines, matrix="24,20,1", center="12,4,0"), KSPACE, LATE_ROWS)


@pytest.mark.parametrize(
    ("xml", "centre"),
    [(XML, 5), (XML, 0), (XML, 8), (make_xml((17, 20, 1)), 5), (NO_ENCODING, 5)],
    ids=["center_sample", "center_sample 0", "half the count", "matrix of the samples", "no encoding"],
)
def test_asymmetric_echo(files, xml, centre):
    result = files.load(xml, make_lines(KSPACE[..., 7:], center_sample=centre))
    assert_masked(files, result, KSPACE, LATE_COLUMNS)


@pytest.mark.parametrize("every", [1, 2])
def test_asymmetric_echo_on_reversed_lines(files, every):
    lines = make_lines(KSPACE[..., 7:], center_sample=5)
    lines[::every] = [x.but(x.samples[:, ::-1], flags=REVERSE, center_sample=11) for x in lines[::every]]
    assert_masked(files, files.load(XML, lines), KSPACE, LATE_COLUMNS)


def test_asymmetric_echo_with_oversampling(files):
    image = phantom(1, 20, 24)[:, None, None]
    wide = fft(np.pad(image, [(0, 0)] * 4 + [(12, 12)]))
    result = files.load(clean_xml(wide, recon=(24, 20, 1)), make_lines(wide[..., 14:], center_sample=10))
    # Cropping spreads the edge of the measured part over its neighbours.
    files.assert_clean(result, fft(image) * LATE_COLUMNS, tolerance=0.08)
    np.testing.assert_array_equal(result.slabs[0].averages[0, 0], LATE_COLUMNS)


def test_undersampled(files):
    rows = np.isin(np.arange(20), [1, 4, 8, 9, 10, 11, 16])
    assert_masked(files, files.load(XML, [x for x in LINES if rows[x["ky"]]]), KSPACE, rows[:, None])


def test_elliptical(files):
    volume = phantom_kspace(9, volume=True)
    inside = np.hypot(*np.meshgrid((np.arange(9) - 4) / 4, (np.arange(20) - 10) / 9, indexing="ij")) < 1
    lines = [x for x in make_lines(volume) if inside[x["kz"], x["ky"]]]
    assert_masked(files, files.load(clean_xml(volume), lines), volume, inside[..., None])


@given(st.integers(4, 13), st.integers(2, 13), st.integers(1, 4), st.randoms(use_true_random=False))
def test_any_lines_in_any_order_give_their_mean_and_count(nx, ny, nz, random):
    generator = np.random.default_rng(random.randrange(1000))
    repeats = complex_noise((3, 1, 2, nz, ny, nx), seed=nx)
    measured = generator.random((3, nz, ny)) < 0.6
    measured[0, [0, -1], [0, -1]] = True
    lines = [
        x for scan, kept in zip(repeats, measured, strict=True) for x in make_lines(scan) if kept[x["kz"], x["ky"]]
    ]
    lines = [lines[index] for index in generator.permutation(len(lines))]
    (slab,) = sort_scan(as_scan(make_xml((nx, ny, nz)), lines), InputSettings(), lambda _: None)
    counts = measured.sum(0)[..., None]
    np.testing.assert_array_equal(slab.averages, np.broadcast_to(counts, (nz, ny, nx)))
    mean = (repeats[:, 0] * measured[:, None, :, :, None]).sum(0) / np.maximum(counts, 1)
    np.testing.assert_allclose(slab.data, mean, atol=1e-5)


@pytest.mark.parametrize("scale", [0, 1e-25, 1e25])
def test_units_do_not_change_the_layout(files, scale):
    result = files.load(NO_ENCODING, make_lines(scale * KSPACE, center_sample=0))
    np.testing.assert_allclose(np.stack([slab.data for slab in result.slabs]), scale * KSPACE, rtol=1e-6)


MIXING = np.array([[1, 0], [0.5j, 2]])
NOISE_SAMPLES = MIXING @ complex_noise((2, 4096), seed=3)


@pytest.mark.parametrize(("dwell", "factor", "word"), [(20, 1, ""), (5, 0.25, "5 µs"), (0, 1, "dwell time is missing")])
def test_noise_scan_is_scaled_to_the_imaging_bandwidth(files, dwell, factor, word):
    noise = [make_line(part, flags=NOISE, sample_time_us=dwell) for part in np.split(NOISE_SAMPLES, [1000], axis=1)]
    result = files.load(XML, noise + LINES)
    files.assert_clean(result, KSPACE)
    for slab in result.slabs:
        np.testing.assert_allclose(slab.noise_scan.covariance, factor * MIXING @ MIXING.conj().T, atol=0.15 * factor)
        assert slab.noise_scan.sample_count == 4096
    assert word in result.notes


def test_noise_scan_matches_the_noise_left_after_removing_oversampling(files):
    passband = np.where(abs(np.arange(128) - 64) <= 40, 1, 0.2)  # the receiver's filter
    noise, kspace = fft(passband * complex_noise((2, 1, 1, 1, 64, 128)), (-1,))
    lines = make_lines(noise, flags=NOISE) + make_lines(kspace)
    (slab,) = files.load(clean_xml(kspace, recon=(64, 64, 1)), lines).slabs
    assert slab.noise_scan.covariance.item().real == pytest.approx(np.mean(abs(slab.data) ** 2), rel=0.06)


def test_noise_discards_and_unusable_noise_lines_are_left_out(files):
    good = make_line(np.pad(NOISE_SAMPLES, [(0, 0), (2, 3)], constant_values=1e3), discard_pre=2, discard_post=3)
    unusable = [make_line(NOISE_SAMPLES[:1], flags=NOISE), make_line(0 * NOISE_SAMPLES, flags=NOISE)]
    result = files.load(XML, [good.but(good.samples, flags=NOISE), *unusable, *LINES])
    expected = NOISE_SAMPLES @ NOISE_SAMPLES.conj().T / 4096
    np.testing.assert_allclose(result.slabs[0].noise_scan.covariance, expected, atol=1e-5)
    assert files.load(XML, unusable + LINES).slabs[0].noise_scan is None


def test_noise_scan_at_the_end_of_a_nexus_file_is_used(files):
    result = files.load(make_xml((24, 20, 1)), [*LINES, make_line(NOISE_SAMPLES, flags=NOISE)])
    assert [slab.noise_scan.sample_count for slab in result.slabs] == [4096, 4096]
