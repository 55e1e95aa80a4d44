"""The model and dictionary that the settings name, on their device, and the record of them on each image."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch

from ..config.assets import Asset, load_dictionary, load_model
from ..config.catalogue import Kind, locate
from ..config.errors import InputError
from ..config.settings import Settings
from ..core.dictionary import Dictionary
from ..core.model import CdlLambda

CACHED_FILES = 16


@dataclass(frozen=True)
class Method:
    model: Asset[CdlLambda]
    dictionary: Asset[Dictionary]
    device: torch.device


def load_method(settings: Settings) -> Method:
    device = _present_device(settings.device)
    return Method(
        _current(load_model, "models", settings.model, device),
        _current(load_dictionary, "dictionaries", settings.dictionary, device),
        device,
    )


def provenance(settings: Settings, method: Method | None) -> dict[str, str]:
    """Files are recorded by name and digest. Their folders could name a person."""
    names = {key: Path(getattr(settings, key)).name for key in ("model", "dictionary")}
    record = {"version": version("cdl-lambda"), "method": settings.method}
    if method is not None:
        record |= names | {"model_sha256": method.model.digest, "dictionary_sha256": method.dictionary.digest}
    return record | {"settings": json.dumps(settings.model_dump(mode="json") | names)}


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
