import errno
import os
from pathlib import Path

import numpy as np
import pytest
from output_images import SUFFIXES, make_images, random_volume
from raw_files import clean_xml, make_lines, phantom_kspace, write_clean, write_mrd

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.replay import replay
from cdl_lambda.gadgets.writers.atomic import atomic_file, atomic_folder, atomic_group
from cdl_lambda.gadgets.writers.writing import check_output, write_images

IMAGES = make_images(random_volume())


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def raising(error):
    def fail(*arguments):
        raise error

    return fail


def never_asked_for():
    pytest.fail("the reconstruction started")
    yield


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_output_is_replaced_only_when_asked_and_only_by_a_whole_one(tmp_path, suffix, monkeypatch):
    path = tmp_path / "new" / f"out{suffix}"
    write_images(path, IMAGES, b"", False)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        write_images(path, never_asked_for(), b"", False)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left"):
        patch.setattr(os, "fsync", raising(OSError(errno.ENOSPC, "No space left")))
        write_images(path, IMAGES[:1], b"", True)
    assert snapshot(tmp_path) == before

    write_images(path, IMAGES[:1], b"", True)
    assert snapshot(tmp_path) != before
    assert list(path.parent.iterdir()) == [path]
    assert suffix != ".dcm" or len(list(path.iterdir())) == 1


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("out.nifti", "not an output format; did you mean '.nii'"),
        ("out", "not an output format; choose from"),
        ("file.dcm/out.png", "cannot write"),
        ("file.dcm", "not a folder"),
        ("folder.png", "not a regular file"),
        ("mine.dcm", "holds notes.txt"),
        ("x" * 300 + ".png", "too long"),
        ("x" * 300 + ".dcm", "too long"),
    ],
    ids=lambda text: text[-20:],
)
def test_an_unusable_output_is_refused_before_any_image_is_made(tmp_path, name, cause):
    (tmp_path / "folder.png").mkdir()
    (tmp_path / "mine.dcm").mkdir()
    (tmp_path / "mine.dcm/notes.txt").write_text("keep")
    (tmp_path / "file.dcm").write_text("keep")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=cause):
        write_images(tmp_path / name, never_asked_for(), b"", True)
    assert snapshot(tmp_path) == before


def test_no_images_give_no_output(tmp_path):
    with pytest.raises(InputError, match="no images"):
        write_images(tmp_path / "out.mrd", [], b"", False)
    assert not snapshot(tmp_path)


@pytest.mark.parametrize("name", ["raw.h5", "sub/../raw.h5", "absent/../raw.h5", "soft.h5", "hard.h5"])
def test_an_input_is_never_an_output(tmp_path, name):
    raw = write_clean(tmp_path / "raw.h5", phantom_kspace())
    (tmp_path / "sub").mkdir()
    (tmp_path / "soft.h5").symlink_to(raw)
    os.link(raw, tmp_path / "hard.h5")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="would replace the input"):
        replay(raw, tmp_path / name, load_settings("zero-filled"), overwrite=True)
    assert snapshot(tmp_path) == before


def test_a_folder_that_holds_an_input_is_never_an_output(tmp_path):
    write_images(tmp_path / "out.dcm", IMAGES, b"", False)
    with pytest.raises(InputError, match="would replace the input"):
        check_output(tmp_path / "out.dcm", True, [tmp_path / "out.dcm/01-0001.dcm"])


def test_slices_that_do_not_fit_the_format_are_refused_before_the_first_is_solved(tmp_path):
    kspace = phantom_kspace(3)
    lines = [line.but(position=(0, 0, 5 * int(line["slice"]) ** 2)) for line in make_lines(kspace)]
    raw = write_mrd(tmp_path / "raw.h5", clean_xml(kspace), lines)
    with pytest.raises(InputError, match="evenly spaced"):
        replay(raw, tmp_path / "out.nii", load_settings(), progress=raising(AssertionError("it started")))


def test_progress_counts_every_slice(tmp_path):
    raw, steps = write_clean(tmp_path / "raw.h5", phantom_kspace(3, volume=True)), []
    replay(raw, tmp_path / "out.npy", load_settings("zero-filled"), progress=lambda *step: steps.append(step))
    assert steps == [(0, 3), (1, 3), (2, 3), (3, 3)]
    assert len(np.load(tmp_path / "out.npy")) == 3


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(tmp_path, hard_links, monkeypatch):
    if not hard_links:
        monkeypatch.setattr(os, "link", raising(PermissionError()))
    with atomic_file(tmp_path / "a") as draft:
        draft.write_text("ours")
    with pytest.raises(InputError, match="exists already"), atomic_file(tmp_path / "b") as draft:
        draft.write_text("ours")
        (tmp_path / "b").write_text("theirs")
    assert snapshot(tmp_path) == {tmp_path / "a": b"ours", tmp_path / "b": b"theirs"}


def test_an_interrupted_folder_swap_puts_the_old_folder_back(tmp_path, monkeypatch):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/old").write_text("old")
    before, rename = snapshot(tmp_path), Path.rename
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path / "out", True) as draft:
        interrupt = raising(KeyboardInterrupt())
        monkeypatch.setattr(Path, "rename", lambda self, to: (interrupt if self == draft else rename)(self, to))
    assert snapshot(tmp_path) == before


def test_outputs_have_ordinary_permissions(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    for name, usual in (("out.png", "file"), ("out.dcm", "folder")):
        write_images(tmp_path / name, IMAGES, b"", False)
        assert (tmp_path / name).stat().st_mode == (tmp_path / usual).stat().st_mode


@pytest.mark.parametrize("atomic", [atomic_file, atomic_folder, lambda path: atomic_group(path.parent, "out-", [])])
def test_no_draft_is_made_in_a_private_folder(tmp_path, monkeypatch, atomic):
    """Windows turns the mode 0o700 into an owner-only ACL, and whatever is made inside keeps that."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: modes.append(mode) or mkdir(path, mode))
    (tmp_path / "usual").mkdir()
    with atomic(tmp_path / "out") as draft:
        draft.touch()
        assert draft.parent.stat().st_mode == (tmp_path / "usual").stat().st_mode
    assert 0o700 not in modes
