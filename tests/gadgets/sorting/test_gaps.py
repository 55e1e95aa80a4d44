import numpy as np
import pytest
from scenes import as_kspace, masks

from cdl_lambda.config.settings import Settings
from cdl_lambda.gadgets.sorting.gaps import note_gaps

ROWS = np.arange(64)[:, None] - 32 + np.zeros(64)


def said(mask, slices=1, **settings):
    kspace, sentences = as_kspace(np.ones((1, *mask.reshape(-1, 64, 64).shape)), mask), []
    passed = list(note_gaps([kspace] * slices, Settings(**settings), sentences.append))
    assert all(one.data is kspace.data and len(one.findings) == len(sentences) for one in passed)
    return sentences


@pytest.mark.parametrize("mask", [ROWS < 99, masks(64)["elliptical"], abs(ROWS + 0.5) < 24, ROWS != 20])
def test_padding_corners_and_one_outer_line_are_no_gaps(mask):
    assert said(mask) == []


@pytest.mark.parametrize(("mask", "share"), [((ROWS % 2 == 0) | (abs(ROWS) < 8), 37), (ROWS > -16, 25)])
def test_a_scan_gets_one_note_with_the_share(mask, share):
    assert said(mask, 3) == [f"{share}% of k-space was not measured, so the detail that it holds is inferred."]
    assert "inferred" not in said(mask, method="zero-filled")[0]


def test_missing_central_lines_get_a_warning():
    assert [one[:25] for one in said(ROWS != 2)] == ["warning: 1 central line o"]
    volume = np.ones((32, 64, 64))
    volume[17, 31:33] = 0
    assert [one[:25] for one in said(volume)] == ["warning: 2 central lines "]
