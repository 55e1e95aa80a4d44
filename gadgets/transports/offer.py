"""What a peer asks for, and what a server lets it choose."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import BaseModel

from ...config import catalogue
from ...config.errors import InputError
from ...config.loader import apply_overrides, xml_properties
from ...config.settings import Settings
from ...config.validation import flatten, suggestion, validate
from ..wire.stream import Kind, Message
from .allowance import Limits

# What the two standard clients send when the user names nothing, and our own Gadgetron chains.
_FOREIGN_CONFIG = "invertcontrast"
_DEFAULT_CONFIGS = ("", "default.xml", _FOREIGN_CONFIG, "cdl_lambda.xml")
# A list of what is allowed, so that a new setting is closed to clients until someone has thought about it.
CLIENT_KEYS = frozenset(
    {"version", "method", "model", "dictionary", "upsample", "strength", "iterations", "input"}
    | {"keep_filters", "adapt", "lambda_maps", "clean", "solve_3d", "adjacent_slices", "output"}
)
_DICTIONARY_SUFFIXES = (".npy", ".safetensors")
_OWN_FILES = "put the file in the folder of `serve --dictionaries`, and ask for its name without the extension"


class _Delivery(BaseModel):
    preview: bool


@dataclass(frozen=True)
class Choice:
    settings: Settings
    preview: bool = False


@dataclass(frozen=True)
class Offer:
    """The server's own choice, and the limits on a peer's."""

    default: Choice
    dictionary_folder: Path | None = None
    limits: Limits = field(default_factory=Limits)

    def choose(self, requests: list[Message], warn: Callable[[str], None]) -> Choice:
        values = requested_values(requests, warn)
        for key in values:
            section = key.partition(".")[0]
            if section in Settings.model_fields and section not in CLIENT_KEYS:
                raise InputError(f"only the server can set {section!r}")
        for key, offered in (("model", _by_name("models")), ("dictionary", self._dictionaries())):
            if key in values:
                name = str(values[key]).strip()
                if name not in offered:
                    hint = _OWN_FILES if key == "dictionary" and name.endswith(_DICTIONARY_SUFFIXES) else ""
                    cause = f"this server offers no {key} {name[:80]!r}; {hint or suggestion(name[:80], offered)}"
                    raise InputError(cause)
                values[key] = offered[name]
        choice = override(self.default, values)
        most = max(self.limits.iterations, self.default.settings.iterations)
        if choice.settings.iterations > most:
            raise InputError(f"this server allows at most {most} iterations")
        return choice

    def _dictionaries(self) -> dict[str, str]:
        """Listed anew for each scan, so that a new file needs no restart."""
        files = sorted(self.dictionary_folder.glob("[!.]*")) if self.dictionary_folder else []
        dropped = {file.stem: str(file) for file in files if file.suffix.lower() in _DICTIONARY_SUFFIXES}
        return dropped | _by_name("dictionaries")


def override(base: Choice, values: dict[str, object]) -> Choice:
    settings = {key: value for key, value in values.items() if key != "preview"}
    delivery = validate(_Delivery, {"preview": values.get("preview", base.preview)})
    return Choice(apply_overrides(base.settings, settings), delivery.preview)


def requested_values(requests: list[Message], warn: Callable[[str], None]) -> dict[str, object]:
    """Dotted keys from a config name, config text and JSON parameters. Later ones win."""
    values: dict[str, object] = {}
    is_foreign = False
    for request in requests:
        if request.kind == Kind.CONFIG_NAME:
            name = request.text.decode(errors="replace").strip()
            is_foreign = name == _FOREIGN_CONFIG
            values |= _from_name(name)
        elif holds_parameters(request):
            parameters = _from_json(request.text)
            values |= _without_foreign_keys(parameters, warn) if is_foreign else parameters
        elif request.kind == Kind.CONFIG_TEXT:
            values |= xml_properties(request.text)
    return values


def holds_parameters(message: Message) -> bool:
    return message.text.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"{")


def _by_name(kind: catalogue.Kind) -> dict[str, str]:
    return {name: name for name in catalogue.shipped(kind)}


def _from_name(name: str) -> dict[str, object]:
    """PRESET or PRESET:DICTIONARY."""
    preset, _, dictionary = name.partition(":")
    values: dict[str, object] = {} if preset in _DEFAULT_CONFIGS else {"preset": preset.removesuffix(".xml")}
    return values | {"dictionary": dictionary} if dictionary else values


def _from_json(text: bytes) -> dict[str, object]:
    try:
        parameters = json.loads(text).get("parameters")
    except (ValueError, RecursionError) as error:
        raise InputError(f"the JSON parameters are not well-formed: {error}") from None
    if not isinstance(parameters, dict):
        raise InputError('JSON parameters have the form {"parameters": {"KEY": VALUE}}')
    return flatten(parameters, Settings)


def _without_foreign_keys(values: dict[str, object], warn: Callable[[str], None]) -> dict[str, object]:
    """Run from its own folder, python-ismrmrd-server's client adds the parameters of that project's example."""
    known = {*Settings.model_fields, "preset", "preview"}
    foreign = [key for key in values if key.partition(".")[0] not in known]
    if foreign:
        warn(f"ignored parameters that are not settings: {str(foreign)[:200]}")
    return {key: value for key, value in values.items() if key not in foreign}
