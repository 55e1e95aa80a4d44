"""The other file formats give the pixels of the clean ISMRMRD file."""

import shutil
import subprocess

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
from raw_files import clean_xml, fft, ifft, make_lines, make_xml, phantom_kspace, stream_bytes, write_mrd
from sorted_scans import Files, load, refusal

from cdl_lambda.cli.main import run
from cdl_lambda.gadgets.messages import Counters

STACK, COILS, VOLUME = phantom_kspace(3), phantom_kspace(3, coils=2), phantom_kspace(8, volume=True)
SLICES = STACK[:, 0, 0]


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest.fixture
def npy(tmp_path):
    def save(array):
        np.save(tmp_path / "k.npy", array)
        return tmp_path / "k.npy"

    return save


def save_v5(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)
    return path


def save_v73(path, variables):
    """MATLAB's layout: a 512-byte preamble, reversed axes, complex numbers as pairs, structs as groups."""

    def store(group, contents):
        for name, value in contents.items():
            if isinstance(value, dict):
                store(group.create_group(name), value)
            else:
                pairs = np.rec.fromarrays([value.T.real, value.T.imag], dtype=[("real", "f8"), ("imag", "f8")])
                group[name] = pairs if np.iscomplexobj(value) else value.T

    with h5py.File(path, "w", userblock_size=512) as file:
        store(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, lambda array: array.astype(">c16")])
def test_npy_is_slice_ky_kx(files, npy, convert):
    result = load(npy(convert(SLICES)))
    files.assert_clean(result, STACK)
    assert [slab.counters.slice for slab in result.slabs] == [0, 1, 2]
    assert [slab.geometry.position[2] for slab in result.slabs] == [-1, 0, 1]
    assert all(slab.data.dtype == np.complex64 and (slab.averages == 1).all() for slab in result.slabs)


def test_npy_of_one_slice(files, npy):
    files.assert_clean(load(npy(SLICES[0])), STACK[:1])


def test_other_axes_must_be_named(files, npy):
    path = npy(COILS[:, :, 0].transpose(3, 1, 0, 2))
    assert "input.axes" in refusal(path)
    assert "does not fit" in refusal(path, axes="syx")
    files.assert_clean(load(path, axes="xcsy"), COILS)


def test_3d_kspace_is_recognised_or_else_reported(files, npy):
    files.assert_clean(load(npy(VOLUME[0, 0])), VOLUME)
    path = npy(VOLUME[0, 0, 2:6])
    assert "If these are the partitions of 3D k-space, add --set input.axes=zyx" in load(path).notes
    files.assert_clean(load(path, axes="zyx"), VOLUME[:, :, 2:6])


def test_average_axis_counts_what_each_average_measured(files, npy):
    centre = (abs(np.arange(20) - 10) < 3)[:, None]
    result = load(npy(np.stack([SLICES, SLICES * centre, 0 * SLICES])), axes="asyx")
    files.assert_clean(result, STACK)
    np.testing.assert_array_equal(result.slabs[0].averages[0], np.broadcast_to(1 + centre, (20, 24)))


@pytest.mark.parametrize(
    "mask",
    [
        (np.arange(20) % 3 == 1)[:, None],
        np.arange(24) > 6,
        np.random.default_rng(0).random((20, 24)) < 0.5,
        np.hypot(*np.meshgrid(np.linspace(-1, 1, 24), np.linspace(-1, 1, 20))) < 1,
    ],
    ids=["lines", "asymmetric echo", "points", "disc"],
)
def test_zeros_are_unmeasured(files, npy, mask):
    result = load(npy(SLICES * mask))
    files.assert_clean(result, STACK * mask)
    np.testing.assert_array_equal(result.slabs[1].averages[0], np.broadcast_to(mask, (20, 24)))


def test_chance_zeros_and_the_zeros_of_synthetic_data_are_measurements(npy):
    chance, constant = SLICES[0].copy(), np.zeros((20, 24), complex)
    chance[3, 4], constant[10, 12] = 0, 5
    assert all((slab.averages == 1).all() for slab in load(npy(np.stack([chance, constant, 0 * chance]))).slabs)


@pytest.mark.parametrize("save", [save_v5, save_v73])
class TestMatlab:
    def test_finds_the_array(self, files, tmp_path, save):
        result = load(save(tmp_path / "k.mat", {"image": abs(SLICES), "fid": SLICES[0, :1], "anything": SLICES.T}))
        files.assert_clean(result, STACK)
        assert "24 readout × 20 phase × 3 slice" in result.notes
        assert result.slabs[0].geometry.field_of_view == (24, 24, 1)

    def test_fourth_axis_is_repetitions_unless_named(self, files, tmp_path, save):
        path = save(tmp_path / "k.mat", {"ksp": COILS[:, :, 0].transpose(3, 2, 0, 1), "maps": SLICES})
        assert [x.counters for x in load(path).slabs] == [Counters(s, repetition=r) for r in (0, 1) for s in range(3)]
        files.assert_clean(load(path, axes="xysc"), COILS)

    def test_several_arrays_need_a_key(self, files, tmp_path, save):
        path = save(tmp_path / "k.mat", {"first": 2 * SLICES.T, "scan": {"second": SLICES.T}})
        assert "(first, scan.second); choose one with input.key" in refusal(path)
        assert "'third' is not a complex array" in refusal(path, key="third")
        files.assert_clean(load(path, key="scan.second"), STACK)

    def test_without_kspace(self, tmp_path, save):
        assert "no complex array" in refusal(save(tmp_path / "k.mat", {"image": abs(SLICES)}))


@pytest.mark.parametrize("kspace", [STACK, COILS], ids=["single coil", "multi-coil"])
def test_fastmri(files, tmp_path, kspace):
    rows = (np.arange(20) >= 2)[:, None]  # fastMRI pads the phase axis with zeros
    wide = fft(np.pad(ifft(kspace * rows, (-1,)), [(0, 0)] * 4 + [(12, 12)]), (-1,))
    with h5py.File(tmp_path / "file.h5", "w") as file:
        file["kspace"] = wide.swapaxes(-1, -2).squeeze().astype(np.complex64)
        file["ismrmrd_header"] = make_xml((48, 20, 1), (480, 200, 5), recon=(24, 24, 1), recon_fov=(240, 240, 5))
        file["reconstruction_rss"] = np.zeros((3, 24, 24))
    result = load(tmp_path / "file.h5")
    files.assert_clean(result, kspace * rows)
    assert result.slabs[0].geometry.field_of_view == (240, 200, 5)
    np.testing.assert_array_equal(result.slabs[0].averages[0, :, :1], rows)


@pytest.mark.parametrize(
    ("encoded", "thickness", "extra", "spacing"),
    [
        (4.5, 3, b"", 3),
        (5, 5, b"<sequenceParameters><spacingBetweenSlices>6</spacingBetweenSlices></sequenceParameters>", 6),
    ],
    ids=["fastMRI", "M4Raw"],
)
def test_the_stated_spacing_of_slices(tmp_path, encoded, thickness, extra, spacing):
    xml = make_xml((24, 20, 1), (240, 200, encoded), recon=(24, 20, 1), recon_fov=(240, 200, thickness))
    path, image = tmp_path / "file.h5", tmp_path / "image.nii"
    with h5py.File(path, "w") as file:
        file["kspace"] = SLICES.swapaxes(-1, -2)
        file["ismrmrd_header"] = xml.replace(b"</ismrmrdHeader>", extra + b"</ismrmrdHeader>")
    assert load(path).slabs[0].geometry.field_of_view[2] == thickness
    assert run(["recon", str(path), "-o", str(image), "--config", "zero-filled"]) == 0
    assert nibabel.load(image).header.get_zooms()[2] == spacing
    assert [slab.geometry.position[2] for slab in load(path, field_of_view=(9, 9, 2)).slabs] == [-2, 0, 2]


@pytest.mark.parametrize("axis", range(3))
def test_an_axis_of_length_one_is_passed_over_wherever_it_is(files, tmp_path, axis):
    np.save(tmp_path / "k.npy", np.expand_dims(SLICES[0], axis))
    scipy.io.savemat(tmp_path / "k.mat", {"k": np.expand_dims(SLICES[0].T, axis)})
    scipy.io.savemat(tmp_path / "stack.mat", {"k": np.expand_dims(SLICES.T, min(axis, 1))})
    for name, expected in (("k.npy", STACK[:1]), ("k.mat", STACK[:1]), ("stack.mat", STACK)):
        files.assert_clean(load(tmp_path / name), expected)


def save_cfl(path, array):
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n# Command\nmade 1 2\n")
    path.write_bytes(array.astype(np.complex64).tobytes("F"))
    return path


def test_cfl(files, tmp_path):
    files.assert_clean(load(save_cfl(tmp_path / "a.cfl", VOLUME[0].T)), VOLUME)
    slices = save_cfl(tmp_path / "b.cfl", COILS.T.reshape(24, 20, 1, 2, *[1] * 9, 3))
    files.assert_clean(load(slices.with_suffix(".hdr")), COILS)


def test_cfl_refusals(files, tmp_path):
    path = save_cfl(tmp_path / "a.cfl", SLICES.T[None])
    assert "non-Cartesian" in refusal(path)
    files.assert_clean(load(path, axes="xys"), STACK)
    path.write_bytes(path.read_bytes()[:-8])
    assert "truncated" in refusal(path, axes="xys")
    path.with_suffix(".hdr").unlink()
    assert "a.hdr is missing" in refusal(path)


@pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")
def test_cfl_agrees_with_bart(tmp_path):
    for command in ("phantom -k -s 2 -x 32 full", "resize -c 1 24 full k", "fft -u -i 3 k image"):
        subprocess.run(["bart", *command.split()], cwd=tmp_path, check=True)
    expected = np.fromfile(tmp_path / "image.cfl", np.complex64).reshape(1, 2, 1, 24, 32)
    np.testing.assert_allclose(load(tmp_path / "k.cfl").pixels, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("close", [True, False])
def test_stream_file(files, tmp_path, close):
    (tmp_path / "scan.mrd").write_bytes(stream_bytes(clean_xml(COILS), make_lines(COILS), close))
    result = load(tmp_path / "scan.mrd")
    files.assert_clean(result, COILS)
    assert bool(result.notes) != close


def test_any_group_name_and_a_key_among_several(files, tmp_path):
    path = write_mrd(tmp_path / "scan.bin", clean_xml(STACK), make_lines(STACK), "2025-08-05 11:15/raw")
    files.assert_clean(load(path), STACK)
    write_mrd(path, clean_xml(VOLUME), make_lines(VOLUME), "second")
    assert "input.key" in refusal(path)
    assert "second" in refusal(path, key="third")
    files.assert_clean(load(path, key="/second"), VOLUME)
