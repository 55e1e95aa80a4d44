"""Bad input gets a one-line cause, and the limits refuse before allocating."""

import contextlib
import io
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from ismrmrd.hdf5 import acquisition_dtype, image_header_dtype
from raw_files import (
    COMPRESSED,
    NOISE,
    as_scan,
    clean_xml,
    make_line,
    make_lines,
    make_xml,
    phantom_kspace,
    stream_bytes,
    write_clean,
)
from sorted_scans import NO_ENCODING, Files, load, refusal

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.messages import limits
from cdl_lambda.gadgets.replay import replay
from cdl_lambda.gadgets.sorting.sorter import sort_scan
from cdl_lambda.gadgets.wire.stream import read_message

KSPACE = phantom_kspace(2)
XML, LINES = clean_xml(KSPACE), make_lines(KSPACE)


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


def save(folder, suffix, kspace=KSPACE):
    path = folder / f"scan{suffix}"
    if suffix == ".h5":
        write_clean(path, kspace)
    elif suffix == ".mrd":
        path.write_bytes(stream_bytes(clean_xml(kspace), make_lines(kspace)))
    elif suffix == ".npy":
        np.save(path, kspace[:, 0, 0])
    else:
        scipy.io.savemat(path, {"kspace": kspace[:, 0, 0].T})
    return path


def test_missing_file_and_folder(tmp_path):
    assert "does not exist" in refusal(tmp_path / "absent.h5")
    assert "folder" in refusal(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"shopping list\n", "not MRI raw data"),
        (b"\x89PNG\r\n\x1a\n" + bytes(300), "not MRI raw data"),
        (bytes(128) + b"DICM", "DICOM"),
        (b"yardl\x01\0\0\0", "MRD 2"),
        (stream_bytes(XML, []), "no acquisitions"),
        (stream_bytes(XML, make_lines(KSPACE, flags=COMPRESSED)), "ompressed"),
    ],
    ids=["empty", "text", "PNG", "DICOM", "MRD 2", "header only", "compressed"],
)
def test_foreign_content(tmp_path, content, cause):
    (tmp_path / "scan.h5").write_bytes(content)
    assert cause in refusal(tmp_path / "scan.h5")


@pytest.mark.parametrize("suffix", [".h5", ".npy", ".mat"])
@pytest.mark.parametrize("kept", [9, 100, 140, 3000, -1])
def test_truncated(tmp_path, suffix, kept):
    path = save(tmp_path, suffix)
    path.write_bytes(path.read_bytes()[:kept])
    assert "truncated" in refusal(path)


@pytest.mark.parametrize("suffix", [".h5", ".mrd", ".npy", ".mat"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_nan(tmp_path, suffix, value):
    kspace = KSPACE.copy()
    kspace[1, 0, 0, 3, 4] = value
    assert "NaN or infinite" in refusal(save(tmp_path, suffix, kspace))


@pytest.mark.parametrize("suffix", [".h5", ".mrd", ".npy", ".mat"])
def test_input_is_never_changed(tmp_path, suffix):
    path = save(tmp_path, suffix)
    before = path.read_bytes(), path.stat().st_mtime_ns
    for slab in load(path).slabs:
        slab.data[...] = 0
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    assert list(tmp_path.iterdir()) == [path]


SPOKES = [x.but(LINES[10].samples * np.exp(0.1j * x["ky"])) for x in LINES]
CASES = {
    "radial": (clean_xml(KSPACE, trajectory="radial"), LINES, "non-Cartesian data are not supported"),
    "spiral": (clean_xml(KSPACE, trajectory="spiral"), LINES, "'spiral'"),
    "EPI without a trajectory": (clean_xml(KSPACE, trajectory="epi"), LINES, "'epi'"),
    "spokes called Cartesian": (XML, SPOKES, "non-Cartesian (radial)"),
    "spectra": (XML, make_lines(KSPACE, ky=0), "no spatial encoding"),
    "compressed": (XML, make_lines(KSPACE, flags=COMPRESSED), "compressed"),
    "noise only": (XML, make_lines(KSPACE, flags=NOISE), "no imaging lines"),
    "NaN noise": (XML, [make_line(np.full(8, np.nan), flags=NOISE), *LINES], "noise scan contains NaN"),
    "no lines": (XML, [], "no acquisitions"),
    "more lines than the matrix": (make_xml((24, 12, 1)), LINES, "input.matrix"),
    "all discarded": (XML, make_lines(KSPACE, discard_pre=30), "input.discards"),
    "wrong sample count": (XML, [*LINES, LINES[0].but(number_of_samples=30)], "line 40 holds 24 samples"),
    "broken header": (XML[:-20], LINES, "not well-formed"),
}


@pytest.mark.parametrize("name", CASES)
def test_refused_by_name(files, name):
    xml, lines, cause = CASES[name]
    assert cause in refusal(files.write(xml, lines))


def test_files_without_kspace(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["temperatures"] = np.zeros((4, 4))
    assert "no MRI raw data" in refusal(tmp_path / "other.h5")
    with h5py.File(tmp_path / "images.h5", "w") as file:
        file["dataset/image_0/header"] = np.zeros(1, image_header_dtype)
        file["dataset/image_0/data"] = np.zeros((1, 1, 1, 4, 4), [("real", "f4"), ("imag", "f4")])
    assert "images but no raw data" in refusal(tmp_path / "images.h5")
    for array, cause in [
        (np.ones((4, 4)), "k-space is complex"),
        (np.array([[{}]]), "k-space is complex"),
        (np.ones(9, complex), "no spatial encoding"),
        (np.ones((0, 4, 4), complex), "empty"),
    ]:
        np.save(tmp_path / "array.npy", array)
        assert cause in refusal(tmp_path / "array.npy")


def oversized_files(files, folder):
    yield files.write(make_xml((60_000, 20, 1)), LINES), "readout is 60000"
    yield files.write(make_xml((2000, 2000, 2000)), LINES), "samples in one slice or slab"
    yield files.write(NO_ENCODING, [*LINES, LINES[0].but(ky=30_000)]), "phase axis"
    yield files.write(XML, make_lines(np.ones((1, 200, 1, 2, 4)))), "coils is 200"
    thin = [x.but(slice=n, position=(0, 0, n)) for n in range(300) for x in LINES[9:11]]
    yield files.write(make_xml((2048, 2048, 1)), thin), "samples in the scan"
    for name, shape, dtype, cause in [
        ("dataset/data", (10**9,), acquisition_dtype, "lines is 1000000000"),
        ("kspace", (10**6, 640, 368), np.complex64, "images is 1000000"),
    ]:
        with h5py.File(folder / "large.h5", "w") as file:
            file.create_dataset(name, shape, dtype, chunks=True)
        yield folder / "large.h5", cause
    with (folder / "large.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": (1, 9000, 64)})
    yield folder / "large.npy", "phase axis is 9000"
    (folder / "large.hdr").write_text("# Dimensions\n256 256 1 999\n")
    (folder / "large.cfl").write_bytes(bytes(8))
    yield folder / "large.cfl", "coils is 999"


def test_limits_refuse_before_allocating(files, tmp_path):
    for path, cause in oversized_files(files, tmp_path):
        tracemalloc.start()
        try:
            message, (_, peak) = refusal(path), tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert cause in message and "above the limit" in message
        assert peak < 5e6


def test_line_limit_holds_for_live_scans(monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINES", 39)
    with pytest.raises(InputError, match="lines is 40"):
        list(sort_scan(as_scan(XML, LINES), InputSettings(), print))


FIELDS = ["ky", "kz", "slice", "contrast", "center_sample", "discard_pre", "discard_post", "encoding_space_ref"]


@given(
    st.lists(st.tuples(st.integers(0, 39), st.sampled_from(FIELDS), st.sampled_from([0, 1, 7, 23, 40, 65_535]))),
    st.sampled_from([XML, NO_ENCODING]),
)
def test_any_line_headers_give_finite_kspace_or_a_refusal(changes, xml):
    lines = list(LINES)
    for index, name, value in changes:
        lines[index] = lines[index].but(**{name: value})
    with contextlib.suppress(InputError):
        for slab in sort_scan(as_scan(xml, lines), InputSettings(), lambda _: None):
            assert np.isfinite(slab.data).all()
            np.testing.assert_array_equal(slab.data[0] != 0, slab.averages > 0)


def test_a_nifti_image_and_a_piped_hdf5_file_are_named(tmp_path):
    (tmp_path / "head.nii.gz").write_bytes(b"\x1f\x8b" + bytes(200))
    with pytest.raises(InputError, match="NIfTI"):
        replay(str(tmp_path / "head.nii.gz"), str(tmp_path / "out.npy"), load_settings("zero-filled"))
    with pytest.raises(InputError, match="HDF5 file"):
        read_message(io.BytesIO(b"\x89HDF\r\n\x1a\n"))
