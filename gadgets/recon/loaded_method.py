"""The model and dictionary that the settings name, on their device, and the record of them on each image."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch

from ...config.assets import Asset, load_dictionary, load_model
from ...config.catalogue import Kind, locate, shipped
from ...config.errors import InputError
from ...config.settings import Settings
from ...core.comparison_model import ComparisonModel
from ...core.model import CdlLambda
from ...core.solver.dictionary import Dictionary
from ...core.solver.measure import GRID_FACTOR

CACHED_FILES = 16
_GUIDED_FILTERS = 24
DICTIONARY_OPTIONS = ("keep_filters", "adapt", "lambda_maps")
_CDL_SETTINGS = {"method", "dictionary", "strength", "iterations", *DICTIONARY_OPTIONS}


@dataclass(frozen=True)
class Method:
    model: Asset[CdlLambda]
    dictionary: Asset[Dictionary]
    device: torch.device


@dataclass(frozen=True)
class ComparisonMethod:
    model: Asset[ComparisonModel]
    device: torch.device


def load_method(settings: Settings, report: Callable[[str], None]) -> Method | ComparisonMethod:
    device = _present_device(settings.device)
    model = _current(load_model, "models", settings.model, device)
    if isinstance(model.value, ComparisonModel):
        _check_comparison(model.value, settings, report)
        return ComparisonMethod(model, device)
    dictionary = _current(load_dictionary, "dictionaries", _dictionary_for(model, settings), device)
    count = min(settings.keep_filters or len(dictionary.value), len(dictionary.value))
    if settings.lambda_maps > count:
        report(f"Only {count} filters are in use, so there are {count} Λ-maps and not {settings.lambda_maps}.")
    try:
        model.value.net.check(count)
    except ValueError as error:
        raise InputError(str(error)) from None
    return Method(model, dictionary, device)


def with_own_iterations(settings: Settings, method: Method | ComparisonMethod | None) -> Settings:
    """Those that the loaded model asks for, unless the settings state a number."""
    if not isinstance(method, Method) or "iterations" in settings.model_fields_set:
        return settings
    count = min(settings.keep_filters or len(method.dictionary.value), len(method.dictionary.value))
    return settings.model_copy(update={"iterations": method.model.value.architecture.iterations_for(count)})


def provenance(settings: Settings, method: Method | ComparisonMethod | None) -> dict[str, str]:
    """Files are recorded by name and digest. Their folders could name a person."""
    dictionary = _dictionary_for(method.model, settings) if isinstance(method, Method) else settings.dictionary
    names = {"model": Path(settings.model).name, "dictionary": Path(dictionary).name}
    record = {"version": version("cdl-lambda"), "method": settings.method}
    used = settings.model_dump(mode="json") | names
    used["field_map"] = settings.field_map and Path(settings.field_map).name
    if isinstance(method, ComparisonMethod):
        net = method.model.value.architecture.net
        record |= {"method": net, "model": names["model"], "model_sha256": method.model.digest}
        used = {key: value for key, value in used.items() if key not in _CDL_SETTINGS}
    elif method is not None:
        record |= names | {"model_sha256": method.model.digest, "dictionary_sha256": method.dictionary.digest}
        record["model_iterations"] = str(method.model.value.architecture.iterations)
    return record | {"settings": json.dumps(used)}


def _dictionary_for(model: Asset[CdlLambda], settings: Settings) -> str:
    """The one that the settings name, or else the one that suits the model."""
    architecture = model.value.architecture
    if architecture.net == "energy" or "dictionary" in settings.model_fields_set:
        return settings.dictionary
    recipe = model.provenance.get("recipe", {})
    trained = [name for stage in recipe.get("stages", []) for name in stage.get("dictionaries", {})]
    if architecture.net not in ("v1", "v2") or not trained:
        return "guided"
    name = trained[-1]
    if name in recipe.get("tune", {}):  # training writes it beside the model
        name = str(locate("models", settings.model).with_name(f"{name}.safetensors"))
    elif name == "default" and architecture.filters == _GUIDED_FILTERS:
        name = "guided"  # which had that name in release 0.2.0
    if name not in shipped("dictionaries") and not Path(name).is_file():
        raise InputError(f"this model was trained with the dictionary {name}, which is missing; set dictionary to it")
    return name


def _check_comparison(model: ComparisonModel, settings: Settings, report: Callable[[str], None]) -> None:
    """What asks for another image is refused. What a preset may bring along is reported."""
    title, usual = model.net.title, Settings(model=settings.model)
    if settings.strength != usual.strength:
        raise InputError(f"{title} has no Λ to scale, so strength cannot be {settings.strength:g}")
    for key in DICTIONARY_OPTIONS:
        if getattr(settings, key):
            raise InputError(f"{title} has no dictionary, so '{key}' cannot be set")
    if settings.upsample != GRID_FACTOR:
        report(f"{title} enlarges by {GRID_FACTOR}: resampled its image to upsample {settings.upsample}.")
    for key in ("dictionary", "iterations"):
        if getattr(settings, key) != getattr(usual, key):
            report(f"{title} does not use the setting '{key}': ignored it.")


def _present_device(name: str) -> torch.device:
    kind, _, index = name.partition(":")
    count = torch.cuda.device_count() if kind == "cuda" else kind == "cpu" or torch.backends.mps.is_available()
    if int(index or 0) >= count:
        raise InputError(f"device '{name}' is not available to this installation of PyTorch; set device=cpu")
    return torch.device(name)


def _current(load: Callable[[Path], Asset[Any]], kind: Kind, name: str, device: torch.device) -> Asset[Any]:
    path = locate(kind, name).absolute()
    status = path.stat()
    return _cached(load, path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns), device)


@lru_cache(CACHED_FILES)
def _cached(
    load: Callable[[Path], Asset[Any]], path: Path, _revision: tuple[int, ...], device: torch.device
) -> Asset[Any]:
    asset = load(path)
    asset.value.to(device)
    return asset
