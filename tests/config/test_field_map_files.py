"""MaRGE's polynomials against Python's own arithmetic, and field maps that cannot be used."""

import math
from pathlib import Path

import numpy as np
import pytest
from console_files import write_mat
from hypothesis import given, settings
from hypothesis import strategies as st

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.field_map_file import read_field_map
from cdl_lambda.config.marge_fit import parse_polynomial

STORED = (Path(__file__).parents[1] / "stored/version-1/field-map.yaml").read_text()
POINT = {"x": 0.7, "y": -0.9, "z": 1.1}
gaps = st.sampled_from(["", " ", "\n", " \r\n"])
powers = st.tuples(*[st.integers(0, 4)] * 3)


def value_of(text):
    return np.polynomial.polynomial.polyval3d(*POINT.values(), parse_polynomial(text))


@given(st.lists(st.tuples(st.floats(-1e6, 1e6), powers, gaps, st.booleans(), st.booleans()), min_size=1, max_size=30))
def test_any_sum_of_terms_in_either_spelling(terms):
    text, values = "", []
    for coefficient, exponents, gap, has_brackets, always_plus in terms:
        used = [(axis, power) for axis, power in zip("xyz", exponents, strict=True) if power][::-1]
        factors = [f"({axis}**{power})" if has_brackets or power > 1 else axis for axis, power in used]
        sign = "+" if always_plus or not repr(coefficient).startswith("-") else ""
        text += gap + sign + gap + f"{gap}*{gap}".join([repr(coefficient), *factors])
        values.append(coefficient * math.prod(POINT[axis] ** power for axis, power in used))
    assert value_of(text) == pytest.approx(math.fsum(values), abs=1e-6)


@settings(max_examples=400)
@given(st.lists(st.sampled_from(["x", "y", "z", "2", "1.5", "e", "**", "*", "+", "-", "(", ")", " ", "/"]), max_size=8))
def test_any_text_is_refused_or_means_what_python_makes_of_it(words):
    text = "".join(words)
    try:
        value = value_of(text)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert value == pytest.approx(eval(text.strip(), {}, POINT))


@pytest.mark.parametrize(
    "text", ["", "np.sin(x)*z", "open('ran', 'w')", "z**-1", "z**0.5", "z**99", "1e999*z", "nan*z", "x y z", "2*(z**2"]
)
def test_all_but_a_polynomial_is_refused_and_never_run(tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    Path("fit.txt").write_text(text)
    with pytest.raises(InputError, match=r"fit\.txt"):
        read_field_map(Path("fit.txt"))
    assert not Path("ran").exists()


def test_the_fits_of_real_scanners(shared_data):
    files = sorted((shared_data / "fields/marge-fits").glob("*.txt"))
    assert [value_of(file.read_text()) for file in files] == pytest.approx(
        [eval(f"({file.read_text()})", {}, POINT) for file in files]
    )
    assert files


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("fit.txt", "1e-5*x + 2e-4*(y**2)", "one slice"),
        ("a.yaml", STORED.replace("version: 1", "version: 2"), "newer cdl-lambda"),
        ("a.yaml", "strength: 2", "is no field map"),
        ("a.yaml", STORED[: STORED.rindex("- [")], "damaged at date"),
        ("a.yaml", STORED.replace("- [0, 0, 0,", "- [0, 0, 99,"), "damaged at terms_hz"),
        ("a.yaml", STORED.replace("- [0.0, -1.0, 0.0]", "- [0.0, -2.0, 0.0]"), "frame.axes"),
        ("a.yaml", "format: " + "[" * 60_000, "not (a|valid) YAML"),
        ("a.yaml", "a: &a 1\nb: [" + "*a, " * 50 + "]", "aliases"),
        ("a.mat", "MATLAB 5.0", "damaged"),
    ],
    ids=lambda value: value[:12],
)
def test_a_file_that_is_no_usable_map(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_field_map(tmp_path / name)


def test_a_mat_file_of_another_sequence(tmp_path):
    with pytest.raises(InputError, match="SPDS"):
        read_field_map(write_mat(tmp_path / "rare.mat", {"seqName": "RARE"}))
