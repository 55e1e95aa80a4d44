"""A live scan gives each slice when it is certainly complete, and ends with what the file gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from raw_files import (
    LAST_IN_SLICE,
    NAVIGATOR,
    NOISE,
    as_block,
    as_scan,
    clean_xml,
    complex_noise,
    make_line,
    make_lines,
    make_xml,
    phantom_kspace,
)
from sorted_scans import NO_ENCODING

from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.gadgets.messages import RawScan
from cdl_lambda.gadgets.sorting.sorter import sort_scan

KSPACE = phantom_kspace(3, 10, 12)
XML, LINES = clean_xml(KSPACE), make_lines(KSPACE)
BARE_XML = make_xml((12, 10, 1))
AGAIN = make_lines(2 * KSPACE)
FLAGGED = [x.but(flags=LAST_IN_SLICE * (x["ky"] == 9)) for x in LINES]
NOISE_LINE = make_line(complex_noise((1, 12)), flags=NOISE)
END = "end"


def live(xml, lines, block=1):
    """The slices, after how many lines each came, and the report."""
    sent, notes = [0], []

    def blocks():
        for first in range(0, len(lines), block):
            sent[0] = first + block
            yield as_block(lines[first : first + block])
        sent[0] = END

    arrivals = [(slab, sent[0]) for slab in sort_scan(RawScan(xml, blocks()), InputSettings(), notes.append)]
    return [slab for slab, _ in arrivals], [moment for _, moment in arrivals], "\n".join(notes)


def assert_same_as_file(slabs, xml, lines):
    expected = list(sort_scan(as_scan(xml, lines), InputSettings(), lambda _: None))
    assert [slab.counters for slab in slabs] == [slab.counters for slab in expected]
    for slab, other in zip(slabs, expected, strict=True):
        np.testing.assert_array_equal(slab.data, other.data)
        np.testing.assert_array_equal(slab.averages, other.averages)
        assert (slab.geometry, slab.source_head) == (other.geometry, other.source_head)
        assert repr(slab.noise_scan) == repr(other.noise_scan)


CASES = {
    "averages in the header": (XML, LINES, [10, 20, 30]),
    "flags": (BARE_XML, FLAGGED, [10, 20, 30]),
    "two averages": (clean_xml(KSPACE, average=(0, 1, 0)), LINES + AGAIN, [40, 50, 60]),
    "one position": (XML, make_lines(KSPACE, position=(0, 0, 0)), [10, 20, 30]),
    "interleaved slices": (XML, LINES[:10] + LINES[20:] + LINES[10:20], [10, 30, 30]),
    "repetitions": (XML, LINES + make_lines(KSPACE, repetition=1), [10, 20, 30, 40, 50, 60]),
    "partial Fourier": (clean_xml(KSPACE, ky=(2, 9, 5)), [x for x in LINES if x["ky"] >= 2], [8, 16, 24]),
    "noise before and after": (XML, [NOISE_LINE, *LINES[:15], NOISE_LINE, *LINES[15:], NOISE_LINE], [11, 22, 32]),
    "a navigator for a line": (XML, [*LINES[:9], LINES[9].but(flags=NAVIGATOR), *LINES[9:]], [11, 21, 31]),
    "a missing line": (XML, LINES[:14] + LINES[15:], [10, END, END]),
    "no flags and no averages in the header": (BARE_XML, LINES + AGAIN, [END] * 3),
    "a flag that comes too soon": (BARE_XML, make_lines(KSPACE, flags=LAST_IN_SLICE), [END] * 3),
    "more repeats than announced": (XML, [x for pair in zip(LINES, AGAIN, strict=True) for x in pair], [END] * 3),
    "no encoding": (NO_ENCODING, FLAGGED, [END] * 3),
    "a centre that must be guessed": (
        clean_xml(KSPACE, ky=(4, 13, 5)),
        [x.but(ky=x["ky"] + 4) for x in LINES],
        [END] * 3,
    ),
    "partitions in slice": (make_xml((12, 10, 3), average=(0, 0, 0)), make_lines(KSPACE, position=(0, 0, 0)), [END]),
}


@pytest.mark.parametrize("name", CASES)
def test_slices_come_when_they_are_certain(name):
    xml, lines, expected = CASES[name]
    slabs, moments, _ = live(xml, lines)
    assert moments == expected
    assert_same_as_file(slabs, xml, lines)


def test_late_lines_are_not_lost():
    lines = LINES + AGAIN[:10]
    slabs, moments, notes = live(XML, lines)
    assert moments == [10, 20, 30, END]
    np.testing.assert_allclose(slabs[-1].data, 1.5 * KSPACE[0], atol=1e-6)
    assert_same_as_file([slabs[3], *slabs[1:3]], XML, lines)
    assert "1 slice went out again" in notes


@given(st.sampled_from(sorted(CASES)), st.integers(1, 40), st.integers(0, 99))
def test_blocks_and_line_order_do_not_matter(name, block, seed):
    xml, lines, _ = CASES[name]
    lines = [lines[index] for index in np.random.default_rng(seed).permutation(len(lines))]
    latest = {slab.counters: slab for slab in live(xml, lines, block)[0]}
    assert_same_as_file(list(latest.values()), xml, lines)
