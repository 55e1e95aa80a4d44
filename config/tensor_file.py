"""Our stored formats: safetensors files whose metadata give kind, format version and provenance. No pickle."""

import io
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import Tensor

from .errors import InputError
from .file_bytes import FileBytes
from .model_header import read_metadata

_NEWEST_VERSIONS = {"dictionary": 2, "model": 2}  # 1 for the other kinds
_PREFIX = "cdl-lambda/"


@dataclass(frozen=True)
class TensorFile:
    kind: str  # dictionary, model or checkpoint
    tensors: Mapping[str, Tensor]
    content: Mapping[str, Any]  # what the kind needs beside tensors
    provenance: Mapping[str, Any]
    version: int = 1

    def write(self, path: Path) -> None:
        """Atomically: a kill leaves the old file or the new one."""
        metadata = {
            "format": _PREFIX + self.kind,
            "version": str(self.version),
            "content": json.dumps(self.content),
            "provenance": json.dumps(self.provenance),
        }
        tensors = {name: tensor.detach().cpu().contiguous() for name, tensor in self.tensors.items()}
        partial = path.with_name(f".{path.name}.partial")
        try:
            with partial.open("wb") as file:
                file.write(save(tensors, metadata))
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    @classmethod
    def read(cls, path: Path, kind: str | None = None) -> "TensorFile":
        return cls.parse(FileBytes.read(path), kind)

    @classmethod
    def parse(cls, file: FileBytes, kind: str | None = None) -> "TensorFile":
        path = file.path
        try:
            # The copies are aligned, and come in the same order in every process.
            tensors = {name: tensor.clone() for name, tensor in sorted(load(file.content).items())}
            metadata = read_metadata(io.BytesIO(file.content))
            if not metadata.get("format", "").startswith(_PREFIX):
                raise ValueError("it has no cdl-lambda format field")
            found, version = metadata["format"].removeprefix(_PREFIX), int(metadata["version"])
            content, provenance = dict(json.loads(metadata["content"])), dict(json.loads(metadata["provenance"]))
        except (SafetensorError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path.name} is not a readable {kind or 'cdl-lambda'} file: {error}") from error
        if kind not in (None, found):
            raise InputError(f"{path.name} holds a {found}, not a {kind}")
        if version > _NEWEST_VERSIONS.get(found, 1):
            raise InputError(f"{path.name} has format version {version}, which needs a newer cdl-lambda")
        return cls(found, tensors, content, provenance, version)
