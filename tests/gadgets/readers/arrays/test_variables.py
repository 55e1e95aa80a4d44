"""Real and imaginary parts that are stored apart, and .npz archives."""

import h5py
import numpy as np
import pytest
from console_files import write_mat, write_npy
from raw_files import ifft, phantom_kspace
from sorted_scans import load, refusal

import cdl_lambda
from cdl_lambda.cli.main import run

KSPACE = phantom_kspace(3)[:, 0, 0]
REAL, IMAGINARY = KSPACE.real, KSPACE.imag


def assert_read(source, expected=KSPACE, **settings):
    np.testing.assert_array_equal([slab.data[0, 0] for slab in load(source, **settings).slabs], expected)


@pytest.mark.parametrize("axis", [0, 1, 3])
def test_parts_along_an_axis(tmp_path, axis):
    parts = np.stack([REAL, IMAGINARY], axis)
    path = write_npy(tmp_path / "k.npy", parts)
    axes = "syx"[:axis] + "p" + "syx"[axis:]
    assert f"input.axes={axes}" in load(path).notes
    for given in (None, "syx", axes):
        assert_read(path, axes=given)
    assert_read(write_npy(tmp_path / "k.npy", parts[None]), axes="c" + axes)
    assert_read(write_mat(tmp_path / "k.mat", {"data": parts.T}))
    np.testing.assert_allclose(cdl_lambda.reconstruct(parts, "zero-filled", upsample=1).images, ifft(KSPACE), atol=1e-5)


def test_integers_and_fields(tmp_path):
    counts = np.round(1000 * KSPACE)
    assert_read(write_npy(tmp_path / "k.npy", np.stack([counts.real, counts.imag], -1).astype("i2")), counts)
    assert_read(write_npy(tmp_path / "k.npy", np.rec.fromarrays([IMAGINARY, REAL], names="im,re")))


def test_two_real_images_are_no_parts(tmp_path):
    path = write_npy(tmp_path / "k.npy", abs(ifft(KSPACE[:2])))
    assert "is it an image?" in refusal(path) and "letter p" in refusal(path)
    assert len(load(path, axes="pyx").slabs) == 1
    assert "p has length 2" in refusal(write_npy(tmp_path / "k.npy", KSPACE), axes="pyx")


@pytest.mark.parametrize(
    "names", [("re", "im"), ("kspace_real", "kspace_imag"), ("dataRe", "dataIm"), ("I", "Q"), ("k_r", "k_i")]
)
def test_parts_in_two_variables(tmp_path, names):
    parts = {names[1]: IMAGINARY, names[0]: REAL, "mask": np.ones_like(REAL)}
    np.savez(tmp_path / "k.npz", **parts)
    assert_read(tmp_path / "k.npz")
    assert_read(write_mat(tmp_path / "k.mat", {name: part.T for name, part in parts.items()}))
    assert_read(write_mat(tmp_path / "k.mat", {"scan": {name: part.T for name, part in parts.items()}}))
    with h5py.File(tmp_path / "k.h5", "w") as file:
        file.update(parts)
    assert_read(tmp_path / "k.h5", axes="syx", key=names[0])


def test_parts_of_any_names_and_in_two_files(tmp_path):
    path = write_mat(tmp_path / "k.mat", {"b": REAL.T, "a": IMAGINARY.T})
    assert "--join parts --set input.key=b,a" in refusal(path)
    assert_read(path, join="parts", key="b,a")
    assert_read([write_npy(tmp_path / "b.npy", REAL), write_npy(tmp_path / "a.npy", IMAGINARY)], join="parts")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(tmp_path, save):
    path = tmp_path / "k.npz"
    save(path, np.asfortranarray(KSPACE), notes=np.array([{"never": "unpickled"}]), fov=[1, 2, 3])
    assert_read(path)
    save(path, image=ifft(KSPACE), kspace=KSPACE)
    assert_read(path)
    save(path, first=2 * KSPACE, second=KSPACE)
    assert "(first, second); choose one with input.key" in refusal(path)
    assert_read(path, key="second")


def test_inspect_tells_parts_and_archives_from_dictionaries(tmp_path, capsys):
    np.savez(tmp_path / "k.npz", re=REAL, im=IMAGINARY)
    np.savez(tmp_path / "d.npz", np.random.default_rng(0).normal(size=(2, 5, 5)))
    write_npy(tmp_path / "k.npy", np.stack([REAL, IMAGINARY], -1))
    for name, word in [("k.npz", "24 × 20"), ("k.npy", "24 × 20"), ("d.npz", "dictionary")]:
        assert run(["inspect", str(tmp_path / name)]) == 0
        assert word in capsys.readouterr().out
