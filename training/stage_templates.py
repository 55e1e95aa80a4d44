"""Keys that the stages of a recipe share: a stage is `like` one or more `templates`, and states only what differs."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from ..config.errors import InputError
from ..config.validation import flatten, naming, suggestion

Keys = dict[str, Any]


def spelt_out(stages: list[Any], templates: Any, schema: type[BaseModel]) -> list[Any]:
    """Each stage with all its keys. A template sees only those above it, so none can be like itself."""
    if not isinstance(templates, Mapping) or not all(isinstance(keys, Mapping) for keys in templates.values()):
        raise InputError("`templates` must hold names, each with keys of a stage")
    known: dict[str, Keys] = {}
    for name, keys in templates.items():
        with naming(f"template {name}"):
            known[str(name)] = _merged(keys, known, schema)
    return [_merged(stage, known, schema) if isinstance(stage, Mapping) else stage for stage in stages]


def _merged(keys: Mapping[str, Any], templates: Mapping[str, Keys], schema: type[BaseModel]) -> Keys:
    """A section merges key by key. Any other value is replaced whole, or a stage could never drop a dictionary."""
    own = flatten(keys, schema)
    like = own.pop("like", [])
    inherited: Keys = {}
    for name in map(str, like if isinstance(like, list) else [like]):
        if name not in templates:
            hint = suggestion(name, templates) if templates else "define it under `templates`, above its use"
            raise InputError(f"`like` names the unknown template {name[:80]!r}; {hint}")
        inherited |= templates[name]
    return inherited | own
