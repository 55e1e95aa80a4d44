"""Saving the dictionary that `adapt` made."""

from importlib.metadata import version
from pathlib import Path

from ...config.dictionary_file import write_dictionary
from ...config.errors import InputError
from ...config.settings import Settings
from ..recon.adapting import Adaptation
from ..recon.loaded_method import Method
from .atomic import atomic_file, check_not_input, check_writable


def check_dictionary_target(path: Path, settings: Settings, overwrite: bool, source: Path) -> None:
    if not (settings.adapt and settings.method == "cdl"):
        raise InputError("--save-dictionary saves what --adapt makes, so it needs --adapt and the method cdl")
    if path.suffix.lower() != ".safetensors":
        raise InputError(f"an adapted dictionary is saved as .safetensors, and {path.name} has another extension")
    check_not_input(path, [source, Path(settings.dictionary).expanduser(), Path(settings.model).expanduser()])
    check_writable(path, overwrite)


def write_adapted(path: Path, adaptation: Adaptation, method: Method, overwrite: bool) -> str:
    """If adapting gained nothing, the starting dictionary is saved, so that a config that names `path` works."""
    start, model = method.dictionary, method.model
    facts: dict[str, object] = {
        "software": f"cdl-lambda {version('cdl-lambda')}",
        "adaptation": adaptation.account,
        "adapted from": {"dictionary": start.name, "sha256": start.digest},
        "adapted with": {"model": model.name, "sha256": model.digest},
        "credit": start.provenance.get("credit", ""),
    }
    if adaptation.filters and len(adaptation.filters.numbers) < len(start.value):
        facts["kept filters"] = adaptation.filters.numbers
    with atomic_file(path, overwrite) as draft:
        write_dictionary(draft, adaptation.filters.dictionary if adaptation.filters else start.value, facts)
    return f"Saved the {'adapted' if adaptation.filters else 'unchanged'} dictionary as {path.name}."
