"""A scan that stops in mid-slice names the slice, and one that leaves lines out on purpose gets no warning."""

import io

import pytest
from raw_files import CALIBRATION, clean_xml, make_lines, make_xml, phantom_kspace, stream_bytes
from sorted_scans import Files, load

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.transports.pipe import run_pipe

KSPACE, VOLUME = phantom_kspace(3), phantom_kspace(8, volume=True)
XML, LINES = clean_xml(KSPACE), make_lines(KSPACE)
INTERLEAVED = sorted(LINES, key=lambda line: int(line["ky"]))
CENTRIC = sorted(LINES[:20], key=lambda line: abs(int(line["ky"]) - 10))
SPARSE = [line for line in LINES if line["ky"] % 2 == 0 or 8 < line["ky"] < 12]

# name: (header, lines, the warning, whether the lines alone show it)
CUT = {
    "the last slice": (XML, LINES[:55], "slice 2: it has 15 of 20 lines", True),
    "a middle slice": (XML, LINES[:27], "slice 1: it has 7 of 20 lines", True),
    "before the first centre": (XML, LINES[:8], "slice 0: it has 8 of 20 lines", True),
    "after the first centre": (XML, LINES[:15], "slice 0: it has 15 of 20 lines", False),
    "no limits": (make_xml((24, 20, 3), ky=None, kz=None), LINES[:15], "slice 0: it has 15 of 20 lines", False),
    "from the centre outwards": (XML, CENTRIC[:9], "slice 0: it has 9 of 20 lines", False),
    "interleaved": (XML, INTERLEAVED[:46], "slices 0 to 2: one has as few as 15 of 20 lines", True),
    "undersampled": (XML, SPARSE[:-2], "slice 2: it has 10 of 12 lines", True),
    "a repetition": (XML, LINES + make_lines(KSPACE, repetition=1)[:32], "slice 1; repetition 1: it has 12 of", True),
    "an average": (clean_xml(KSPACE, average=(0, 1, 0)), LINES + LINES[:45], "slice 2: it has 25 of 40", True),
    "a slab": (clean_xml(VOLUME), make_lines(VOLUME)[:70], "slice 0: it has 70 of 160 lines", True),
}
WHOLE = {
    "full": LINES,
    "undersampled": SPARSE,
    "partial Fourier": [line for line in LINES if line["ky"] < 14],
    "a lost line": LINES[:45] + LINES[46:],
    "a shorter second echo": LINES + [line.but(contrast=1) for line in LINES if line["ky"] < 14],
    "calibration in the first slice": [*SPARSE[:12], LINES[7].but(flags=CALIBRATION), *SPARSE[12:24]],
}


@pytest.mark.parametrize("name", CUT)
def test_the_slice_is_named(tmp_path, name):
    xml, lines, words, is_shown = CUT[name]
    (tmp_path / "cut.mrd").write_bytes(stream_bytes(xml, lines, close=False))
    assert f"warning: The scan was cut off in {words}" in load(tmp_path / "cut.mrd").notes
    assert (words in Files(tmp_path).load(xml, lines).notes) == is_shown


@pytest.mark.parametrize("name", WHOLE)
def test_a_whole_scan_is_not_called_cut_off(tmp_path, name):
    assert "cut off" not in Files(tmp_path).load(XML, WHOLE[name]).notes


def test_a_cut_between_slices_blames_none(tmp_path):
    (tmp_path / "cut.mrd").write_bytes(stream_bytes(XML, LINES[:40], close=False))
    notes = load(tmp_path / "cut.mrd").notes
    assert "incomplete" in notes and "cut off in" not in notes


def test_a_pipe_names_the_slice_too(capsys):
    source, output = io.BytesIO(stream_bytes(XML, LINES[:15], close=False)), io.BytesIO()
    with pytest.raises(InputError, match="incomplete"):
        run_pipe(source, output, load_settings("zero-filled"))
    assert "cut off in slice 0" in capsys.readouterr().err
