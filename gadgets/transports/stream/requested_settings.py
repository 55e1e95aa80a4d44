"""What a peer asks for, in a config name, a config text and JSON parameters."""

import difflib
import json
from collections.abc import Callable

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ....config.loader import xml_properties
from ....config.output_settings import OutputSettings
from ....config.settings import Settings
from ....config.text import MAX_CONFIG_BYTES, decode_text
from ....config.validation import flatten, naming
from ....config.yaml_file import parse_yaml
from ...wire.stream import Kind, Message

Warn = Callable[[str], None]

# What the two standard clients send when the user names nothing, and our own Gadgetron chains.
_FOREIGN_CONFIG = "invertcontrast"
_DICOM_CHAIN = "cdl_lambda_dicom"
_CHAINS = ("cdl_lambda", "cdl_lambda_connect", "cdl_lambda_recon_data", _DICOM_CHAIN)
_DEFAULT_CONFIGS = ("", "default.xml", _FOREIGN_CONFIG)
_KEYS = (*Settings.model_fields, "preset", "preview")
_SECTION_KEYS = (*InputSettings.model_fields, *OutputSettings.model_fields)
_SHORTEST_MISSPELLING = 6  # a shorter word, such as `mode`, is close to a setting by chance


def requested_values(requests: list[Message], warn: Warn) -> dict[str, object]:
    """Dotted keys. Later messages win."""
    values: dict[str, object] = {}
    is_foreign = False
    for request in requests:
        if request.kind == Kind.CONFIG_NAME:
            name = request.text.decode(errors="replace").strip()
            is_foreign = name == _FOREIGN_CONFIG
            values |= _from_name(name, warn)
        elif holds_parameters(request):
            values |= _without_foreign_keys(_from_json(request.text), is_foreign, warn)
        elif request.kind == Kind.CONFIG_TEXT:
            values |= _from_text(request.text)
    return values


def holds_parameters(message: Message) -> bool:
    return message.text.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"{")


def _from_name(name: str, warn: Warn) -> dict[str, object]:
    """PRESET or PRESET:DICTIONARY. One of our chains may stand in place of the preset."""
    preset, _, dictionary = name.partition(":")
    stem = preset.removesuffix(".xml").removesuffix(".yaml")
    values: dict[str, object] = {} if preset in _DEFAULT_CONFIGS or stem in _CHAINS else {"preset": stem}
    if stem == _DICOM_CHAIN:
        warn("only Gadgetron sends DICOM files; this server sends that chain's images as 16-bit MRD images")
        values = {"upsample": 1, "output.pixels": "uint16"}
    return values | {"dictionary": dictionary} if dictionary else values


def _from_text(raw: bytes) -> dict[str, object]:
    text = decode_text(raw).strip()
    if not text or text.startswith("<"):
        return dict(xml_properties(raw))
    with naming("the config text, read as YAML since it is not XML or JSON"):
        if len(raw) > MAX_CONFIG_BYTES:
            raise InputError(f"is larger than {MAX_CONFIG_BYTES >> 20} MB")
        return flatten(parse_yaml(decode_text(raw)), Settings)


def _from_json(text: bytes) -> dict[str, object]:
    try:
        parameters = json.loads(text).get("parameters")
    except (ValueError, RecursionError) as error:
        raise InputError(f"the JSON parameters are not well-formed: {error}") from None
    if not isinstance(parameters, dict):
        raise InputError('JSON parameters have the form {"parameters": {"KEY": VALUE}}')
    return flatten(parameters, Settings)


def _without_foreign_keys(values: dict[str, object], is_foreign: bool, warn: Warn) -> dict[str, object]:
    """python-ismrmrd-server's client adds parameters for that project's examples, under any config name.

    A slip in one of our keys stays in, to be refused: ignoring it would give an image that nobody asked for.
    """
    unknown = [key for key in values if key.partition(".")[0] not in _KEYS]
    foreign = [key for key in unknown if is_foreign or not _is_slip(key)]
    if foreign:
        warn(f"ignored parameters that are not settings: {str(foreign)[:200]}")
    dropped = set(foreign)
    return {key: value for key, value in values.items() if key not in dropped}


def _is_slip(key: str) -> bool:
    word = key[:80].rpartition(".")[2].casefold()
    ours = (*_KEYS, *_SECTION_KEYS, "save_raw")
    is_close = len(word) >= _SHORTEST_MISSPELLING and difflib.get_close_matches(word, ours, cutoff=0.85)
    return word in ours or bool(is_close)
