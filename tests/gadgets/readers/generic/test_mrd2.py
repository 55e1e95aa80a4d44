import numpy as np
import pytest
from ismrmrd.xsd import CreateFromDocument
from mrd2_scans import DOCUMENT, NOISE, encoding, line, marge_parts, stream_of
from mrd2_streams import start
from raw_files import ifft
from sorted_scans import load, refusal

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.gadgets.readers.reading import read_scan

KSPACE = np.random.default_rng(0).normal(size=(2, 6, 16)).view(complex).astype(np.complex64)  # coil, phase, readout
HEADER = {"encoding": encoding((8, 6, 1), (80, 60, 5))}
LINES = [line(KSPACE[:, row], row) for row in range(6)]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "scan.mrd").write_bytes(content)
        return tmp_path / "scan.mrd"

    return save


def test_coils_averages_noise_and_geometry(saved):
    place = {"position": (1, 2, 3), "readdir": (0, 1, 0), "phasedir": (0, 0, 1), "slicedir": (1, 0, 0)}
    lines = [line(np.full((2, 8), 2), flags=NOISE, sampletimens=50_000)] + [
        line(factor * KSPACE[:, row], row, counters={"average": average}, sampletimens=25_000, **place)
        for average, factor in enumerate((0.5, 1.5))
        for row in range(6)
    ]
    (slab,) = load(saved(stream_of(HEADER, lines))).slabs
    np.testing.assert_allclose(slab.data[:, 0], KSPACE, atol=1e-6)
    np.testing.assert_allclose(slab.noise_scan.covariance, np.full((2, 2), 8))
    assert (slab.averages == 2).all() and slab.readout.dwell_us == 25
    assert (slab.geometry.field_of_view, slab.geometry.position) == ((80, 60, 5), (1, 2, 3))
    assert slab.geometry.oriented and slab.geometry.read_dir == (0, 1, 0)


def test_the_header_passes_the_strict_parser_of_version_1(saved):
    study = {"studydate": 365, "studytime": 3723 * 10**9, "studydescription": "a <knee>\0"}
    scan = read_scan(saved(stream_of(HEADER | {"studyinformation": study}, LINES)), InputSettings(), print)
    stated = CreateFromDocument(scan.xml).studyInformation
    assert list(map(str, (stated.studyDate, stated.studyTime))) == ["1971-01-01", "01:02:03"]
    assert stated.studyDescription == "a <knee>"


def test_a_banner_and_bytes_after_the_end(saved):
    result = load(saved(b"\n== CUDA ==\n" * 40 + stream_of(HEADER, LINES) + b"done\n"))
    np.testing.assert_array_equal(result.slabs[0].data[:, 0], KSPACE)
    assert "Skipped 480 bytes" in result.notes


def test_a_cut_stream_gives_its_whole_lines_and_says_so(saved):
    result = load(saved(stream_of(HEADER, LINES)[:-9]))
    np.testing.assert_array_equal(result.slabs[0].data[:, 0, :5], KSPACE[:, :5])
    assert not result.slabs[0].averages[0, 5].any() and "may be incomplete" in result.notes
    assert "cut off in slice 0" in result.notes


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (stream_of(HEADER, LINES[:1])[:-9], "before its first acquisition"),
        (stream_of(HEADER, []), "no acquisitions"),
        (stream_of(HEADER, [line(KSPACE[:, 0], 70_000)]), "70000 as its kspace_encode_step_1"),
        (stream_of({"encoding": encoding((8, 6, 1), (80, 60, 5), trajectory="radial")}, LINES), "radial"),
        (stream_of(HEADER, LINES).replace(b'"name": "data", "type": {"a', b'"name": "date", "type": {"a'), "'data'"),
        (b'{"yardl":{"version":1', "JSON form"),
    ],
    ids=range(6),
)
def test_refusals(saved, content, cause):
    assert cause in refusal(saved(content))


@pytest.mark.parametrize("parts", [(HEADER, LINES), marge_parts(KSPACE, "tep"), marge_parts(KSPACE, "local")])
def test_damaged_streams_are_read_or_refused(saved, parts):
    whole, random, refused = stream_of(*parts), np.random.default_rng(0), 0
    for _ in range(150):
        content = bytearray(whole)
        content[len(start(DOCUMENT)) + random.integers(400)] = random.integers(256)
        try:
            load(saved(content))
        except InputError:
            refused += 1
    assert 0 < refused < 150


@pytest.mark.parametrize("release", ["2.0.1", "2.1.1", "2.2.0", "2.2.1"])
def test_each_release_of_mrd_python(shared_data, release):
    (slab,) = load(shared_data / f"raw/mrd2/tiny-{release}.mrd").slabs
    np.testing.assert_array_equal(slab.data[0, 0], np.arange(8) + 1j * np.arange(4)[:, None])


def test_the_knee_is_its_slice_of_the_array(shared_data):
    expected = ifft(np.load(shared_data / "raw/knee-3d.npy"), axes=(0,))[10]
    (slab,) = load(shared_data / "raw/mrd2/knee-slice-schema-2.0.mrd").slabs
    samples = slab.data[0, 0]
    np.testing.assert_allclose(samples / abs(samples).max(), expected / abs(expected).max(), atol=1e-5)


def test_the_real_streams_without_a_scan(shared_data):
    assert "holds no data" in refusal(shared_data / "raw/mrd2/cut-off-schema-2.2.0.mrd")
    assert "only images" in refusal(shared_data / "raw/mrd2/reply-accepted-by-marge.mrd")
