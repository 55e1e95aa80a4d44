"""Files that are cut off, claim absurd sizes, or change while they are read."""

import contextlib
import io
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
from console_files import SPACE, head, marge_variables, noisy, write_mat, write_mr_solutions, write_npy, write_prospa
from hypothesis import assume, given
from hypothesis import strategies as st
from raw_files import fft
from sorted_scans import load, refusal

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.gadgets.readers import formats
from cdl_lambda.gadgets.readers.reading import read_scan
from cdl_lambda.gadgets.wire.framing import CutOff

KSPACE = noisy(fft(head(4, 6, 8), SPACE))
MARGE = marge_variables(KSPACE[None].astype(complex), 4)
del MARGE["image3D"]  # so that the file ends with its k-space


def write_npz(path, kspace):
    with path.open("wb") as file:
        np.savez(file, kspace=kspace)
    return path


WRITERS = {
    "scan.mrd": write_mr_solutions,
    "scan.3d": write_prospa,
    "scan.npy": write_npy,
    "scan.npz": write_npz,
    "scan.mat": lambda path, kspace: write_mat(path, MARGE | {"kSpace3D": kspace, "data_full": kspace[None]}),
}
ABSURD = st.one_of(st.integers(-(2**31), 0), st.integers(9, 2**31 - 1), st.sampled_from([2048, 4096, 2**31 - 1]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


def refused_at_once(path):
    tracemalloc.start()
    try:
        message, (_, peak) = refusal(path), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 3e6
    return message


@pytest.mark.parametrize("name", WRITERS)
@given(st.data())
def test_cut_off(folder, name, data):
    whole = WRITERS[name](folder / name, KSPACE).read_bytes()
    kept = data.draw(st.one_of(st.integers(0, len(whole) - 3), st.integers(len(whole) - 400, len(whole) - 3)))
    assume((name, kept) != ("scan.mrd", 512 + KSPACE.nbytes))  # as scripts write it: all samples, and no text
    (folder / name).write_bytes(whole[:kept])
    message = refused_at_once(folder / name)
    # Cut between two variables, a MATLAB file is whole, and lacks the k-space.
    assert "truncated" in message or kept < 20 or (name == "scan.mat" and "holds no" in message)


@pytest.mark.parametrize(("name", "places"), [("scan.mrd", [0, 4, 8, 12, 152, 156]), ("scan.3d", [16, 20, 24, 28])])
@given(st.data())
def test_absurd_sizes_in_a_binary_header(folder, name, places, data):
    content = bytearray(WRITERS[name](folder / name, KSPACE).read_bytes())
    for place in data.draw(st.sets(st.sampled_from(places), min_size=1)):
        struct.pack_into("<i", content, place, data.draw(ABSURD))
    (folder / name).write_bytes(content)
    refused_at_once(folder / name)


@given(st.tuples(ABSURD, ABSURD, ABSURD), st.sampled_from(["<c8", "<f4"]))
def test_absurd_sizes_in_numpy_files(folder, shape, kind):
    member = io.BytesIO()
    header = {"descr": kind, "fortran_order": False, "shape": shape + (2,) * (kind == "<f4")}
    np.lib.format.write_array_header_1_0(member, header)
    (folder / "absurd.npy").write_bytes(member.getvalue() + bytes(64))
    with zipfile.ZipFile(folder / "absurd.npz", "w") as archive:
        archive.write(folder / "absurd.npy", "kspace.npy")
    refused_at_once(folder / "absurd.npy")
    refused_at_once(folder / "absurd.npz")


@given(st.integers(0, 2), ABSURD)
def test_absurd_sizes_in_marge_files(folder, axis, size):
    points = np.array(MARGE["nPoints"])
    points[axis] = size
    refused_at_once(write_mat(folder / "points.mat", MARGE | {"nPoints": points}))
    content = bytearray(write_mat(folder / "shape.mat", MARGE).read_bytes())
    struct.pack_into("<i", content, content.rindex(struct.pack("<3i", 4, 6, 8)) + 4 * axis, size)
    (folder / "shape.mat").write_bytes(content)
    refused_at_once(folder / "shape.mat")


@given(
    st.sampled_from(sorted(MARGE)),
    st.sampled_from([np.nan, -1, 0, 1e300, "text", [], [1, 1, 1], np.ones((2, 2), complex)]),
)
def test_any_marge_parameter_gives_finite_geometry_or_a_refusal(folder, name, value):
    with contextlib.suppress(InputError):
        geometry = load(write_mat(folder / "odd.mat", MARGE | {name: value})).slabs[0].geometry
        assert np.isfinite(geometry.position).all() and min(geometry.field_of_view) > 0


@pytest.mark.parametrize("name", WRITERS)
class TestChangedWhileRead:
    """The change comes just after the first bytes were read."""

    def read_with(self, change, path, monkeypatch):
        def format_of(*arguments):
            change()
            return formats.format_of(*arguments)

        monkeypatch.setattr("cdl_lambda.gadgets.readers.reading.format_of", format_of)
        return load(path)

    def test_replaced(self, tmp_path, monkeypatch, name):
        path, other = WRITERS[name](tmp_path / name, KSPACE), WRITERS[name](tmp_path / f"new{name}", 2 * KSPACE[1:])
        expected = load(path).pixels
        np.testing.assert_array_equal(self.read_with(lambda: other.replace(path), path, monkeypatch).pixels, expected)

    def test_written_over(self, tmp_path, monkeypatch, name):
        path = WRITERS[name](tmp_path / name, KSPACE)
        with pytest.raises(CutOff, match="changed while it was read"):
            self.read_with(lambda: WRITERS[name](path, 2 * KSPACE[1:]), path, monkeypatch)

    def test_emptied_afterwards(self, tmp_path, name):
        path = WRITERS[name](tmp_path / name, KSPACE)
        scan = read_scan(path, InputSettings(), print)
        path.write_bytes(b"")
        np.testing.assert_allclose(np.squeeze([slab.data for slab in scan.items]), KSPACE, atol=1e-6)
