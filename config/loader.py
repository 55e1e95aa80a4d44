"""Settings from layers: a preset, then a file, then overrides."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .catalogue import Kind, shipped
from .errors import InputError
from .settings import Settings
from .text import decode_text, read_config_bytes
from .validation import flatten, naming, suggestion, validate
from .xml_file import xml_properties
from .yaml_file import parse_yaml, read_yaml

__all__ = ["apply_overrides", "load_settings", "xml_properties"]

_ASSET_KINDS: dict[str, Kind] = {"model": "models", "dictionary": "dictionaries"}
_SITE_KEYS = {"device", "workers", "memory_mb", "field_map", "input", "output"}


def load_settings(config: str | Path | None = None, overrides: Mapping[str, object] | None = None) -> Settings:
    """`config` is a preset's name, or a YAML or XML file. `overrides` has dotted keys, and its values may be text."""
    if config is None:
        values = {}
    elif isinstance(config, str) and config.lower() in shipped("presets"):
        values = {"preset": config}
    else:
        values = _read_file(Path(config).expanduser())
    return _on_preset(values | flatten(overrides or {}, Settings))


def apply_overrides(base: Settings, overrides: Mapping[str, object]) -> Settings:
    """With the key `preset`, start from that preset and keep of `base` only what describes the site."""
    values = flatten(overrides, Settings)
    kept = base.model_dump(include=_SITE_KEYS if "preset" in values else None, exclude_unset=True)
    return _on_preset(flatten(kept, Settings) | values)


def _on_preset(values: Mapping[str, Any]) -> Settings:
    own = dict(values)
    chosen, presets = own.pop("preset", "default"), shipped("presets")
    name = "" if chosen is None else str(chosen).strip().lower()
    if not name:
        raise InputError("the setting 'preset' has no value")
    if name not in presets:
        raise InputError(f"unknown preset {name[:80]!r}; {suggestion(name, presets)}")
    return validate(Settings, flatten(read_yaml(presets[name]), Settings) | own, also_known=["preset"])


def _read_file(path: Path) -> dict[str, Any]:
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        raise InputError(f"{str(path)!r} is neither a preset nor a file; {suggestion(str(path), shipped('presets'))}")
    with naming(path):
        raw = read_config_bytes(path)
        text = decode_text(raw)
        if not text.strip():
            raise InputError("is empty")
        is_xml = path.suffix.lower() == ".xml" or text.lstrip().startswith("<")
        values = flatten(xml_properties(raw) if is_xml else parse_yaml(text), Settings)
        settings = _on_preset(values)  # so that a fault in the file is reported with the file's name
    for key, kind in _ASSET_KINDS.items():
        if key in values:
            values[key] = _locate(getattr(settings, key), kind, path.absolute().parent)
    if "field_map" in values and settings.field_map:
        values["field_map"] = str(path.absolute().parent / Path(settings.field_map).expanduser())
    return values


def _locate(name_or_path: str, kind: Kind, folder: Path) -> str:
    """A path in a config is relative to the config. A bare word stays, to be looked up or corrected as a name."""
    path = Path(name_or_path).expanduser()
    is_name = name_or_path in shipped(kind) or not (path.suffix or len(path.parts) > 1 or (folder / path).is_file())
    return name_or_path if is_name else str(folder / path)
