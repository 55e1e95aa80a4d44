"""What a model file states of itself, read without loading torch or numpy."""

import json
from typing import Any, BinaryIO

from .catalogue import locate

_LENGTH_BYTES = 8  # a safetensors file begins with the length of its JSON header
_LONGEST_HEADER = 100_000_000  # the format's own limit


def read_metadata(file: BinaryIO) -> dict[str, str]:
    length = int.from_bytes(file.read(_LENGTH_BYTES), "little")
    return json.loads(file.read(min(length, _LONGEST_HEADER))).get("__metadata__") or {}


def stated_architecture(name_or_path: str) -> dict[str, Any]:
    """Empty if the file cannot be read. Loading it will name the fault."""
    try:
        with locate("models", name_or_path).open("rb") as file:
            return dict(json.loads(read_metadata(file)["content"]))
    except (OSError, RuntimeError, ValueError, KeyError, TypeError, AttributeError):
        return {}
