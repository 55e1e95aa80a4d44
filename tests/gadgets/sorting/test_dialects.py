"""What consoles write gives the pixels of the clean file."""

import h5py
import numpy as np
import pytest
from ismrmrd.hdf5 import image_header_dtype
from raw_files import (
    CALIBRATION,
    DUMMY,
    LAST_IN_SLICE,
    NAVIGATOR,
    NOISE,
    PHASE_CORRECTION,
    REVERSE,
    clean_xml,
    complex_noise,
    fft,
    ifft,
    make_line,
    make_lines,
    make_xml,
    phantom_kspace,
)
from sorted_scans import NO_ENCODING, Files, load, refusal

from cdl_lambda.gadgets.messages import Counters, Geometry

STACK = phantom_kspace(3, coils=2)
ODD = phantom_kspace(2, 19, 23)
VOLUME = phantom_kspace(8, volume=True)
XML, LINES = clean_xml(STACK), make_lines(STACK)
JUNK = 50 * complex_noise((2, 24), seed=1)


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


def shuffled(lines):
    return [lines[index] for index in np.random.default_rng(0).permutation(len(lines))]


def padded(line, pre, post, **fields):
    samples = np.pad(line.samples, ((0, 0), (pre, post)), constant_values=99)
    return line.but(samples, discard_pre=pre, discard_post=post, **fields)


def backwards(line):
    return line.but(line.samples[:, ::-1], flags=REVERSE)


def oversampled(kspace):
    """Twice the field of view, with another object in the part that has to go."""
    width = kspace.shape[-1]
    margins = (width - width // 2, width // 2)
    return fft(np.pad(ifft(kspace, (-1,)), [(0, 0)] * 4 + [margins], constant_values=0.3), (-1,))


def from_one(line):
    return line.but(**{name: line[name] + 1 for name in ("ky", "kz", "slice", "average", "contrast", "repetition")})


def repeated(averages):
    """Two scans whose mean is the clean one."""
    signs = zip((1, -1), averages, strict=True)
    return [x.but(x.samples + sign * JUNK / 500, average=average) for sign, average in signs for x in LINES]


# name: (header, lines, a word of the report or "" for silence)
CASES = {
    "any order": (XML, shuffled(LINES), ""),
    "last-in-slice on every line": (make_xml((24, 20, 1)), [x.but(flags=LAST_IN_SLICE) for x in LINES], ""),
    "counters from 1, limits from 0": (XML, [from_one(x) for x in LINES], "start at 1"),
    "counters and limits from 1": (clean_xml(STACK, ky=(1, 20, 11), slice=(1, 3, 1)), [*map(from_one, LINES)], ""),
    "counters from 1, no limits": (make_xml((24, 20, 1), ky=None), [from_one(x) for x in LINES], "start at 1"),
    "labels beyond the matrix": (clean_xml(STACK, ky=(7, 26, 10)), [x.but(ky=x["ky"] + 7) for x in LINES], "7 to 26"),
    "negative labels": (make_xml((24, 20, 1), ky=None), [x.but(ky=(int(x["ky"]) - 10) % 2**16) for x in LINES], "-10"),
    "centre left at 0": (clean_xml(STACK, ky=(0, 19, 0)), LINES, ""),
    "centre off by one": (clean_xml(STACK, ky=(0, 19, 11)), LINES, "does not fit"),
    "no encoding": (NO_ENCODING, LINES, "no matrix size"),
    "no header": (None, LINES, "no matrix size"),
    "sizes as decimals": (make_xml((24.0, 20.0, 1.0)), LINES, ""),
    "z counts the slices": (make_xml((24, 20, 3), kz=None), LINES, ""),
    "center_sample 0": (XML, [x.but(center_sample=0) for x in LINES], ""),
    "discards in the count": (XML, [padded(x, 3, 3, center_sample=15) for x in LINES], "Cut 3 + 3"),
    "discards, centre after them": (XML, [padded(x, 4, 4, center_sample=12) for x in LINES], "Cut 4 + 4"),
    "unequal discards": (XML, [padded(x, 5, 1, center_sample=17) for x in LINES], "Cut 5 + 1"),
    "discards not in the count": (XML, [x.but(discard_pre=3, discard_post=3) for x in LINES], "input.discards"),
    "reversed lines": (XML, [backwards(x) if x["ky"] % 2 else x for x in LINES], "30 reversed"),
    "reversed, with discards": (XML, [padded(backwards(x) if x["ky"] % 2 else x, 1, 4) for x in LINES], "reversed"),
    "all lines reversed": (XML, [backwards(x) for x in LINES], "input.ignore_flags"),
    "averages": (clean_xml(STACK, average=(0, 1, 0)), repeated((0, 1)), "Averaged"),
    "repeats without a counter": (clean_xml(STACK, average=(0, 1, 0)), repeated((0, 0)), "Averaged"),
    "repeats that the header denies": (XML, repeated((0, 1)), "Averaged"),
    "stored trajectory": (XML, [x.but(trajectory=JUNK.real.T) for x in LINES], ""),
    "navigators": (XML, [*LINES, make_line(JUNK, flags=NAVIGATOR, ky=10)], "1 navigator line"),
    "dummies": (XML, [make_line(JUNK, flags=DUMMY)] * 2 + LINES, "2 dummy lines"),
    "phase correction": (XML, [make_line(JUNK[:, :9], flags=PHASE_CORRECTION, ky=70), *LINES], "phase-correction"),
    "noise with stale counters": (XML, [*LINES[:9], LINES[8].but(JUNK[:, :7], flags=NOISE), *LINES[9:]], ""),
    "another channel count": (XML, [make_line(JUNK[:1], ky=10), *LINES], "channel count is not 2"),
    "another encoding space": (XML, [make_line(JUNK, encoding_space_ref=1), *LINES], "input.encoding_space"),
    "a line without samples": (XML, [make_line(JUNK[:, :0]), *LINES], "without samples"),
    "a line that is too long": (XML, [make_line(np.tile(JUNK, 3)), *LINES], "did not fit"),
    "a stray slice": (XML, [*LINES, make_line(JUNK, slice=9)], "only phase-encoding step"),
    "calibration lines": (XML, [x.but(flags=CALIBRATION * (x["ky"] in (9, 11))) for x in LINES], ""),
    "separate calibration": (
        XML.replace(
            b"</encoding>", b"<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging></encoding>"
        ),
        [make_line(JUNK, flags=CALIBRATION, ky=10), *[x.but(flags=CALIBRATION * (x["ky"] == 9)) for x in LINES]],
        "used 3 lines of it to fill gaps, and left out 1",
    ),
    "size of a last noise line": (make_xml((48, 20, 1)), [*LINES, make_line(np.tile(JUNK, 2), flags=NOISE)], "size 48"),
    "running repetition": (XML, [x.but(repetition=n) for n, x in enumerate(LINES)], "input.merge_counters"),
    "running repetition, with limits": (
        clean_xml(STACK, repetition=(0, 59, 0)),
        [x.but(repetition=n) for n, x in enumerate(LINES)],
        "input.merge_counters",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_dialect_gives_the_clean_pixels(files, name):
    xml, lines, word = CASES[name]
    result = files.load(xml, lines)
    files.assert_clean(result, STACK)
    assert [slab.counters for slab in result.slabs] == [Counters(slice=index) for index in range(3)]
    assert word in result.notes if word else result.notes == ""


@pytest.mark.parametrize("kspace", [STACK, ODD, VOLUME], ids=["even", "odd", "3D"])
@pytest.mark.parametrize("style", ["standard", "equal FOVs", "undeclared"])
def test_readout_oversampling_is_removed(files, kspace, style):
    wide, recon = oversampled(kspace), kspace.shape[:1:-1]
    xml = {
        "standard": clean_xml(wide, fov=(480, 200, 5), recon=recon, recon_fov=(240, 200, 5)),
        "equal FOVs": clean_xml(wide, recon=recon),
        "undeclared": clean_xml(kspace),
    }[style]
    result = files.load(xml, make_lines(wide))
    files.assert_clean(result, kspace)
    assert result.slabs[0].geometry.field_of_view == (240, 200, 5)


def test_oversampling_can_be_kept_or_declared(files):
    wide = oversampled(STACK)
    kept = files.load(clean_xml(wide, recon=(24, 20, 1)), make_lines(wide), readout_oversampling=1)
    files.assert_clean(kept, wide)
    assert kept.slabs[0].geometry.field_of_view == (480, 200, 5)
    files.assert_clean(files.load(NO_ENCODING, make_lines(wide), readout_oversampling=2), STACK)


def marge_lines(kspace, scans=2, echoes=4, **fields):
    lines = make_lines(kspace, center_sample=0, **fields)
    last = kspace.shape[2] - 1
    return [
        padded(x, 10, 10).but(
            ky=x["ky"] + 1,
            kz=0,
            slice=x["kz"] + 1,
            average=scan + 1,
            contrast=n % echoes + 1,
            repetition=n // echoes + 1,
            flags=LAST_IN_SLICE * (x["kz"] == last),
        )
        for scan in range(scans)
        for n, x in enumerate(lines)
    ]


@pytest.mark.parametrize("kspace", [VOLUME, STACK[:1], phantom_kspace(7, 19, 23, volume=True)], ids=["3D", "2D", "odd"])
def test_marge(files, kspace):
    result = files.load(NO_ENCODING, marge_lines(kspace))
    files.assert_clean(result, kspace)
    assert result.slabs[0].counters == Counters()
    assert (result.slabs[0].averages == 2).all()


def test_marge_with_only_the_first_partitions(files):
    result = files.load(NO_ENCODING, marge_lines(VOLUME[:, :, :6]))
    files.assert_clean(result, VOLUME * (np.arange(8) < 6)[:, None, None])
    assert "partial Fourier" in result.notes


def test_marge_geometry(files):
    directions = {"read_dir": (0, 1, 0), "phase_dir": (1, 0, 0), "slice_dir": (0, 0, 1)}
    path = files.write(NO_ENCODING, marge_lines(VOLUME, position=(0.25, 0.125, 0), **directions))
    image = np.zeros(1, image_header_dtype)
    image["field_of_view"] = (1.5, 1.25, 0.5)
    with h5py.File(path, "a") as file:
        file["dataset/image_raw/header"] = image
    assert load(path).slabs[0].geometry == Geometry((150, 125, 50), (125, 250, 0), **directions)


IN_SLICE = [x.but(kz=0, slice=x["kz"]) for x in make_lines(VOLUME)]


@pytest.mark.parametrize("xml", [make_xml((24, 20, 8)), make_xml((24, 20, 8), kz=None, slice=(0, 7, 4)), NO_ENCODING])
def test_partitions_in_the_slice_counter(files, xml):
    result = files.load(xml, IN_SLICE)
    files.assert_clean(result, VOLUME)
    assert "input.slice_counter" in result.notes


def test_slice_counter_is_settled_by_the_setting(files):
    assert "input.slice_counter" in files.load(make_xml((24, 20, 1)), IN_SLICE).notes
    files.assert_clean(files.load(make_xml((24, 20, 1)), IN_SLICE, slice_counter="partitions"), VOLUME)
    files.assert_clean(files.load(NO_ENCODING, IN_SLICE, slice_counter="slices"), VOLUME.transpose(2, 1, 0, 3, 4))


def test_slices_without_header_or_positions_stay_slices_and_are_stacked(files):
    result = files.load(NO_ENCODING, make_lines(STACK, position=(1, 2, 3)), field_of_view="240, 200, 4")
    files.assert_clean(result, STACK)
    assert [slab.geometry.position for slab in result.slabs] == [(1, 2, 3), (1, 2, 7), (1, 2, 11)]
    assert "count slices" in result.notes


@pytest.mark.parametrize("counter", ["contrast", "phase", "repetition", "set"])
def test_counters_keep_images_apart(files, counter):
    result = files.load(XML, shuffled(LINES + make_lines(2j * STACK, **{counter: 1})))
    files.assert_clean(result, np.concatenate([STACK, 2j * STACK]))
    assert [slab.counters for slab in result.slabs] == [Counters(s, **{counter: n}) for n in (0, 1) for s in range(3)]


def test_declared_interleaved_frames_stay_apart_unless_merged(files):
    xml, lines = clean_xml(STACK, repetition=(0, 1, 0)), [x.but(repetition=x["ky"] % 2) for x in LINES]
    even = (np.arange(20) % 2 == 0)[:, None]
    files.assert_clean(files.load(xml, lines), np.concatenate([STACK * even, STACK * ~even]))
    files.assert_clean(files.load(xml, lines, merge_counters="repetition"), STACK)
    assert len(files.load(XML, lines, merge_counters="none").slabs) == 6


def test_flags_that_are_set_on_every_line_can_be_ignored(files):
    path = files.write(XML, make_lines(STACK, flags=NOISE | REVERSE))
    assert "input.ignore_flags" in refusal(path)
    files.assert_clean(load(path, ignore_flags="noise,reverse"), STACK)


def test_discards_are_settled_by_the_setting(files):
    lines = make_lines(STACK, discard_pre=2, discard_post=2)
    files.assert_clean(files.load(XML, lines, discards="apply"), STACK * (abs(np.arange(24) - 11.5) < 10))
    files.assert_clean(files.load(NO_ENCODING, lines, discards="ignore"), STACK)


def test_another_encoding_space_can_be_chosen(files):
    second = clean_xml(ODD)[clean_xml(ODD).index(b"<encoding>") :]
    xml = XML.replace(b"</ismrmrdHeader>", second)
    files.assert_clean(files.load(xml, LINES + make_lines(ODD, encoding_space_ref=1), encoding_space=1), ODD)


def test_other_trajectory_is_read_only_if_it_is_a_grid(files):
    def along(line, bend):
        kx = np.linspace(-0.5, 0.5, 24)
        path = np.stack([kx + bend * kx**3, np.full(24, line["ky"] / 20 - 0.5)], 1)
        step = -1 if line["ky"] % 2 else 1
        return line.but(line.samples[:, ::step], path[::step])

    xml = clean_xml(STACK, trajectory="other")
    files.assert_clean(files.load(xml, [along(x, 0) for x in LINES]), STACK)
    assert "non-Cartesian" in refusal(files.write(xml, [along(x, 0.5) for x in LINES]))
    files.assert_clean(files.load(xml, LINES, trajectory="cartesian"), STACK)


def test_geometry_comes_from_an_imaging_line(files):
    place = {"position": (4, -5, 6), "read_dir": (0.6, 0.8, 0), "phase_dir": (0, 0, 1), "slice_dir": (0.8, -0.6, 0)}
    lines = [make_line(JUNK[:1], flags=NOISE), *make_lines(VOLUME, acquisition_time_stamp=7, **place)]
    (slab,) = files.load(clean_xml(VOLUME, fov=(240, 200, 80)), lines).slabs
    *vectors, oriented = vars(slab.geometry).values()
    assert oriented
    np.testing.assert_allclose(vectors, [(240, 200, 80), *place.values()], atol=1e-6)
    assert slab.source_head["acquisition_time_stamp"] == 7


@pytest.mark.parametrize(("fov", "expected"), [((0.25, 0.5, 0.005), (250, 500, 5)), ((0, 0, 0), (24, 20, 1))])
def test_unusable_geometry_is_repaired_and_reported(files, fov, expected):
    result = files.load(clean_xml(STACK, fov=fov), make_lines(STACK, read_dir=(0, 0, 0), position=(np.nan, 0, 0)))
    assert result.slabs[0].geometry == Geometry(expected)
    assert all(word in result.notes for word in ("input.field_of_view", "directions", "position"))
