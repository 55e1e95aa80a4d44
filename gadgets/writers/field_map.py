"""Saving the field that a pair gave."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from ...config.errors import InputError
from ...config.field_map_file import field_map_yaml
from ...config.settings import Settings
from ..messages import KSpace
from .atomic import atomic_file, check_not_input, check_writable


def check_field_map_target(path: Path, settings: Settings, overwrite: bool, inputs: Iterable[Path]) -> None:
    if settings.input.join != "shifted":
        raise InputError("only the field of a pair can be saved, so it needs two scans and --join shifted")
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"a field map is saved as .yaml, and {path.name} has another extension")
    check_not_input(path, inputs)
    check_writable(path, overwrite)


def write_field_map(path: Path, slabs: Sequence[KSpace], overwrite: bool) -> str:
    """It appears whole, so it can replace the map of a running server."""
    assert slabs[0].distortion is not None
    field = slabs[0].distortion.field_map
    try:
        with atomic_file(path, overwrite) as draft:
            draft.write_text(field_map_yaml(field), "utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    limit = " Without input.field_of_view, it fits only scans with the same matrix and field of view."
    return f"Saved the field map as {path.name}.{limit * (not field.has_lengths)}"
