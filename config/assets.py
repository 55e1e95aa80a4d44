"""Loading dictionaries and models by shipped name or path, and storing models."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import torch

from ..core.architecture import Architecture
from ..core.comparison_model import AnyModel, build_model
from ..core.solver.dictionary import Dictionary
from .catalogue import locate
from .dictionary_file import parse_dictionary
from .errors import InputError
from .file_bytes import FileBytes
from .tensor_file import TensorFile
from .validation import naming, validate

Value = TypeVar("Value")
# The keys of an architecture that a model file of version 1 cannot hold.
SINCE_VERSION_2 = {
    "iterations",
    "iterations_for_many",
    "left_behind",
    "gap_rounds",
    "weighs_columns",
    "fits_decay",
    "head_start",
}


@dataclass(frozen=True)
class Asset(Generic[Value]):
    value: Value
    name: str
    digest: str  # SHA-256 of the file
    provenance: Mapping[str, Any]


def load_dictionary(name_or_path: str | Path) -> Asset[Dictionary]:
    file = FileBytes.read(locate("dictionaries", name_or_path))
    dictionary, provenance = parse_dictionary(file)
    return Asset(dictionary, Path(name_or_path).name, file.digest, provenance)


def load_model(name_or_path: str | Path) -> Asset[AnyModel]:
    """Ready for inference: its parameters record no gradient."""
    file = FileBytes.read(locate("models", name_or_path))
    stored = TensorFile.parse(file, "model")
    with naming(f"model {file.path.name}"):
        architecture = validate(Architecture, stored.content)
        if not all(tensor.isfinite().all() for tensor in stored.tensors.values()):
            raise InputError("its weights hold NaN or infinite values")
        with torch.random.fork_rng(devices=[]):  # building draws weights, which must not disturb the caller's seed
            model = build_model(architecture)
        try:
            model.load_state_dict(stored.tensors)
        except RuntimeError as error:
            raise InputError("its weights do not fit the architecture that it states") from error
    return Asset(model.requires_grad_(False).eval(), Path(name_or_path).name, file.digest, stored.provenance)


def write_model(path: Path, model: AnyModel, provenance: Mapping[str, Any]) -> None:
    """As version 1 if that can hold it, so that older releases read it too."""
    unused = SINCE_VERSION_2 - model.architecture.model_dump(exclude_defaults=True).keys()
    content = {key: value for key, value in model.architecture.in_effect().items() if key not in unused}
    TensorFile("model", model.state_dict(), content, provenance, 1 if unused == SINCE_VERSION_2 else 2).write(path)


def describe(path: Path) -> dict[str, str]:
    """What a dictionary, model or checkpoint file holds, for people."""
    file = FileBytes.read(path)
    stored = TensorFile.parse(file) if path.suffix.lower() == ".safetensors" else None
    facts: dict[str, Any] = {"kind": stored.kind if stored else "dictionary"}
    if stored is None or stored.kind == "dictionary":
        dictionary = parse_dictionary(file)[0]
        count, rows, columns = dictionary.weight.shape
        facts |= {"filters": count, "kernel": f"{rows}×{columns}"}
        if dictionary.strengths is not None:
            facts["strengths"] = f"{dictionary.strengths.min():.2f} to {dictionary.strengths.max():.2f}"
        if dictionary.beta_factor is not None:
            facts["beta factor"] = f"{dictionary.beta_factor:.2f}"
    else:
        facts |= {**stored.content, "numbers": sum(tensor.numel() for tensor in stored.tensors.values())}
        # Only V1 and V2 are built for a number of filters, and a scalar Λ has no network.
        for unused in {"v1": (), "v2": (), "scalar": ("filters", "width", "levels")}.get(
            facts.get("net", ""), ["filters"]
        ):
            facts.pop(unused, None)
    facts |= {**(stored.provenance if stored else {}), "sha256": file.digest}
    return {key: value if isinstance(value, str) else json.dumps(value) for key, value in facts.items()}
