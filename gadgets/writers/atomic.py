"""Outputs that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...config.errors import InputError


def check_not_input(path: Path, inputs: Iterable[Path]) -> None:
    """Links and other spellings of an input count as that input."""
    target = Path(os.path.realpath(path))
    if not os.path.lexists(target):
        return
    for source in filter(os.path.exists, inputs):
        if any(target.samefile(place) for place in (source, *source.resolve().parents)):
            raise InputError(f"writing {path} would replace the input {source}; choose another name")


def check_writable(path: Path, overwrite: bool = False, *, folder: bool = False) -> None:
    """Refuse a target that could not be written, and change nothing. Missing parent folders are fine."""
    if os.path.lexists(path):
        if folder != path.is_dir() or not (path.is_dir() or path.is_file()):
            raise InputError(f"{path} exists and is not a {'folder' if folder else 'regular file'}")
        if not overwrite:
            raise _exists(path)
    parent = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    try:
        # Only a real attempt tells the truth on network shares, read-only mounts and for root.
        with _workspace(parent) as trial:
            (trial / path.name).touch()
    except OSError as error:
        raise InputError(f"cannot write {path} in {parent}: {error.strerror}") from None


@contextmanager
def atomic_file(path: Path, overwrite: bool = False) -> Iterator[Path]:
    """Yield a path to write to, with the same name. It moves to `path` if the block succeeds."""
    check_writable(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    with _workspace(path.parent) as workspace:
        draft = workspace / path.name
        yield draft
        _flush(draft)
        if overwrite:
            draft.replace(path)
        else:
            _move_without_replacing(draft, path)


@contextmanager
def atomic_folder(path: Path, overwrite: bool = False) -> Iterator[Path]:
    """Yield an empty folder to fill. It moves to `path` if the block succeeds, and replaces all that was there."""
    check_writable(path, overwrite, folder=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    with _workspace(path.parent) as workspace:
        draft, previous = workspace / "new", workspace / "previous"
        draft.mkdir()
        yield draft
        for file in filter(Path.is_file, draft.rglob("*")):
            _flush(file)
        try:
            if os.path.lexists(path):
                if not overwrite:
                    raise _exists(path)
                path.rename(previous)
            draft.rename(path)
        finally:
            if os.path.lexists(previous) and not os.path.lexists(path):
                previous.rename(path)


@contextmanager
def atomic_group(folder: Path, prefix: str, replaced: Iterable[Path]) -> Iterator[Path]:
    """Yield an empty folder to fill. If the block succeeds, its files move into `folder`, named with `prefix` first.

    Only the files `replaced` give way. If one move fails, all are undone.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with _workspace(folder) as workspace:
        draft, previous = workspace / "new", workspace / "previous"
        draft.mkdir()
        previous.mkdir()
        yield draft
        files, placed = sorted(draft.iterdir()), []
        for file in files:
            _flush(file)
        try:
            for file in replaced:
                file.rename(previous / file.name)
            for file in files:
                _move_without_replacing(file, folder / (prefix + file.name))
                placed.append(folder / (prefix + file.name))
        except BaseException:
            for file in placed:
                file.unlink()
            for file in previous.iterdir():
                file.rename(folder / file.name)
            raise


@contextmanager
def _workspace(parent: Path) -> Iterator[Path]:
    """A hidden folder beside the target: the same file system, so that a rename is atomic."""
    # Not mkdtemp: on Windows its folder has an owner-only ACL, which the files keep when they move out.
    workspace = parent / f".cdl-lambda-{secrets.token_hex(6)}.partial"
    workspace.mkdir()
    try:
        yield workspace
    finally:
        shutil.rmtree(workspace, ignore_errors=True)


def _flush(file: Path) -> None:
    with file.open("rb+") as handle:
        os.fsync(handle.fileno())


def _move_without_replacing(draft: Path, path: Path) -> None:
    try:
        os.link(draft, path)
    except OSError:
        # Either the name was taken meanwhile, or the file system has no hard links (FAT, some shares).
        if os.path.lexists(path):
            raise _exists(path) from None
        draft.rename(path)


def _exists(path: Path) -> InputError:
    return InputError(f"{path} exists already; pass --overwrite to replace it, or choose another name")
