"""Navigators without a flag are left out, and other lines of an unusual shape are not."""

import mrd_peers as peers
import numpy as np
import pytest
from raw_files import (
    CALIBRATION,
    NOISE,
    as_block,
    clean_xml,
    complex_noise,
    make_line,
    make_lines,
    make_xml,
    phantom_kspace,
    stream_bytes,
)
from sorted_scans import NO_ENCODING, Files

from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.gadgets.messages import RawScan
from cdl_lambda.gadgets.sorting.sorter import sort_scan

KSPACE = phantom_kspace(2, coils=2)
XML, LINES = clean_xml(KSPACE), make_lines(KSPACE)
NOTE = "navigators without a flag"


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


def navigator(line, length=6, strength=30, **fields):
    decay = strength * np.exp(-np.arange(length) / 60) * np.ones((2, 1))
    return line.but(decay, sample_time_us=4, center_sample=0, **fields)


def before_each(lines, **options):
    return [one for line in lines for one in (navigator(line, **options), line)]


CASES = {
    "with the counters of their lines": (XML, before_each(LINES)),
    "all at one step": (XML, before_each(LINES, ky=0)),
    "longer than the lines": (XML, before_each(LINES, length=48)),
    "more than the lines": (XML, [one for x in LINES for one in (navigator(x), navigator(x, 9), x, navigator(x))]),
    "one for each train": (XML, [navigator(x) for x in LINES[::5]] + LINES),
    "in a contrast of their own": (XML, before_each(LINES, contrast=1)),
    "fading along the train": (XML, [one for x in LINES for one in (x, navigator(x, strength=30 / (1 + x["ky"] % 4)))]),
    "no encoding": (NO_ENCODING, before_each(LINES, length=48)),
    "the header has their length": (make_xml((48, 20, 1)), [one for x in LINES for one in (x, navigator(x, 48))]),
}


@pytest.mark.parametrize("name", CASES)
def test_navigators_are_left_out_with_a_note(files, name):
    xml, lines = CASES[name]
    result = files.load(xml, lines)
    files.assert_clean(result, KSPACE)
    assert f"Left out {len(lines) - len(LINES)} lines as {NOTE}" in result.notes and "warning" not in result.notes


def test_a_live_scan_does_not_count_them_as_averages():
    xml, lines = clean_xml(KSPACE, average=(0, 1, 0)), before_each(LINES + make_lines(3 * KSPACE, average=1))
    slabs = sort_scan(RawScan(xml, (as_block([line]) for line in lines)), InputSettings(), lambda _: None)
    np.testing.assert_allclose([slab.data for slab in slabs], 2 * KSPACE, atol=1e-5)


def test_a_client_gets_the_note_and_the_clean_images():
    with peers.serving("zero-filled", {"clean": False}) as address:
        clean, reply = (peers.talk(address, stream_bytes(XML, lines)) for lines in (LINES, before_each(LINES)))
    assert any(NOTE in text for text in reply.texts) and len(reply.images) == 2
    np.testing.assert_array_equal([image.data for image in reply.images], [image.data for image in clean.images])


def test_they_can_be_kept(files):
    result = files.load(XML, [navigator(LINES[10]), *LINES], ignore_flags="navigator")
    assert NOTE not in result.notes and result.slabs[0].averages.max() == 2


def short(line, **fields):
    return line.but(line.samples[:, 6:18], center_sample=6, **fields)


@pytest.mark.parametrize(
    "others",
    [
        [short(x) for x in LINES],
        [x.but(sample_time_us=10) for x in LINES],
        [short(x, sample_time_us=40, flags=CALIBRATION) for x in LINES if 7 <= x["ky"] < 13],
        [short(x, sample_time_us=40, contrast=1) for x in LINES],
    ],
    ids=["partial echoes", "another bandwidth", "calibration", "an echo with its own readout"],
)
def test_other_unusual_lines_are_used(files, others):
    result = files.load(XML, others + LINES)
    assert sum(slab.averages.sum() for slab in result.slabs) == sum(x.samples.shape[1] for x in others + LINES)
    assert NOTE not in result.notes


def test_a_noise_scan_beside_them_is_used(files):
    noise = make_line(complex_noise((2, 256)), flags=NOISE, sample_time_us=5)
    result = files.load(XML, [noise, *before_each(LINES)])
    files.assert_clean(result, KSPACE)
    assert result.slabs[0].noise_scan.sample_count == 256
