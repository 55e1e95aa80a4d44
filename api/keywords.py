"""Settings from the keywords of a Python call."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .config.errors import InputError
from .config.input_settings import InputSettings
from .config.loader import apply_overrides, load_settings
from .config.output_settings import OutputSettings
from .config.settings import Settings
from .config.validation import flatten, suggestion

_DOTTED = {
    **{name: f"output.{name}" for name in OutputSettings.model_fields},
    **{name: f"input.{name}" for name in InputSettings.model_fields},
    **{name: name for name in ("preset", *Settings.model_fields)},
}


def settings_from(config: str | os.PathLike[str] | Settings | None, keywords: Mapping[str, object]) -> Settings:
    """A setting of a section needs no prefix: `axes` is `input.axes`. A keyword that is None counts as not given."""
    overrides: dict[str, object] = {}
    for keyword, value in keywords.items():
        if keyword not in _DOTTED and "." not in keyword:
            raise InputError(f"unknown setting {keyword!r}; {suggestion(keyword, _DOTTED)}")
        if keyword == "key" and isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        if value is not None:
            given = flatten({_DOTTED.get(keyword, keyword): _plain(value)}, Settings)
            if twice := given.keys() & overrides.keys():
                raise InputError(f"{min(twice)!r} is set twice; keep one")
            overrides |= given
    if isinstance(config, Settings):
        return apply_overrides(config, overrides)
    if not (config is None or isinstance(config, str | os.PathLike)):
        raise InputError(f"config is a preset's name or a file, not a {type(config).__name__}; settings are keywords")
    return load_settings(Path(config) if isinstance(config, os.PathLike) else config, overrides)


def _plain(value: object) -> object:
    """What a config file could hold. A path object is a file, even if it is spelt like a shipped name."""
    if isinstance(value, os.PathLike):
        return str(Path(value).expanduser().absolute())
    if isinstance(value, InputSettings | OutputSettings):
        return value.model_dump()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value
