"""Check typed-in values against any pydantic model, and name the nearest right key or value."""

import difflib
import types
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from .errors import InputError
from .text import UNDECODED

Model = TypeVar("Model", bound=BaseModel)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of the file before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """'did you mean …?' if a choice is close, or else the list of choices."""
    options = {choice.casefold(): choice for choice in choices}
    typed = wrong.casefold()
    close = sorted((option for option in options if len(typed) > 2 and option.startswith(typed)), key=len)
    close = close or difflib.get_close_matches(typed, options, n=1)
    return f"did you mean {options[close[0]]!r}?" if close else f"choose from {', '.join(options.values())}"


def flatten(values: Mapping[str, Any], schema: type[BaseModel]) -> dict[str, Any]:
    """Sections become dotted keys, so that a later layer can replace one value of a section."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        key = str(key).strip()
        field = schema.model_fields.get(key)
        section = _section(field.annotation) if field else None
        if section and (isinstance(value, Mapping) or (value is None and field and field.annotation is section)):
            entries = {f"{key}.{name}": item for name, item in flatten(value or {}, section).items()}
        else:
            entries = {key: value}
        if twice := entries.keys() & flat.keys():
            raise InputError(f"{min(twice)!r} is set twice; keep one")
        flat |= entries
    return flat


def validate(schema: type[Model], values: Mapping[str, Any], also_known: Iterable[str] = ()) -> Model:
    """Build `schema` from nested or dotted keys. Text is converted to each field's type.

    `also_known` are keys that the caller has taken out already, and that are worth suggesting.
    """
    annotations = dict(_leaves(schema))
    nested: dict[str, Any] = {}
    for key, value in flatten(values, schema).items():
        if key not in annotations:
            raise InputError(_unknown_key(key, [*annotations, *also_known]))
        if isinstance(value, str) and UNDECODED in value:
            raise InputError(f"the value of {key!r} is in an unknown encoding; save the file as UTF-8")
        *sections, name = key.split(".")
        parent = nested
        for section in sections:
            parent = parent.setdefault(section, {})
        parent[name] = _convert(value, annotations[key])
    try:
        return schema.model_validate(nested)
    except ValidationError as error:
        raise InputError(_describe(error.errors()[0], annotations)) from None


def _alternatives(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return [kind for member in get_args(annotation) for kind in _alternatives(member)]
    return [annotation]


def _section(annotation: Any) -> type[BaseModel] | None:
    plain = (kind for kind in _alternatives(annotation) if get_origin(kind) is None and isinstance(kind, type))
    return next((kind for kind in plain if issubclass(kind, BaseModel)), None)


def _leaves(schema: type[BaseModel]) -> Iterator[tuple[str, Any]]:
    for name, field in schema.model_fields.items():
        if section := _section(field.annotation):
            yield from ((f"{name}.{key}", annotation) for key, annotation in _leaves(section))
        else:
            yield name, field.annotation


def _item_type(annotation: Any) -> Any:
    return next((get_args(kind)[0] for kind in _alternatives(annotation) if get_origin(kind) in (list, tuple)), None)


def _literals(annotation: Any) -> list[Any]:
    return [option for kind in _alternatives(annotation) if get_origin(kind) is Literal for option in get_args(kind)]


def _convert(value: Any, annotation: Any) -> Any:
    """What pydantic's own coercion leaves undone. A value that does not fit is left for pydantic to refuse."""
    kinds, item_type = _alternatives(annotation), _item_type(annotation)
    if isinstance(value, str):
        value = value.strip()
        if type(None) in kinds and value.lower() in ("", "null"):
            return None
        if item_type and len(kinds) == 1:
            value = [item for item in value.strip("[]()").split(",") if item.strip()]
    if item_type and isinstance(value, list | tuple):
        return [_convert(item, item_type) for item in value]
    if not isinstance(value, str | int | float):
        return value
    for option in _literals(annotation):
        if str(value).casefold() == str(option).casefold():
            return option
    if isinstance(value, bool):
        return value if bool in kinds or Any in kinds else str(value).lower()  # or true would pass for 1
    if int in kinds or float in kinds:
        return _number(value, whole=float not in kinds)
    return str(value) if str in kinds else value


def _number(value: str | float, whole: bool) -> str | float:
    if not isinstance(value, str) or value.isdecimal():
        return value
    try:
        number = float(value)
    except ValueError:
        return value
    return int(number) if whole and number.is_integer() else number


def _unknown_key(key: str, known: list[str]) -> str:
    if inside := [name for name in known if name.startswith(f"{key}.")]:
        return f"{key!r} is a section, not a value; set one of {', '.join(inside)}"
    misplaced = [name for name in known if name.rpartition(".")[2] == key.rpartition(".")[2]]
    hint = f"did you mean {misplaced[0]!r}?" if misplaced else suggestion(key, known)
    return f"unknown setting {key[:80]!r}; {hint}"


def _describe(error: Mapping[str, Any], annotations: Mapping[str, Any]) -> str:
    place = ".".join(map(str, error["loc"]))
    key = next((name for name in annotations if f"{place}.".startswith(f"{name}.")), place)
    value, reason = error["input"], error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] == "missing" and not isinstance(error["loc"][-1], int):
        return f"the setting {place!r} is missing"
    if key not in annotations:
        return f"{key}: {reason}" if key else reason
    if value is None or value == "":
        return f"the setting {key!r} has no value"
    if error["type"] == "missing":
        reason = "it has too few values"
    elif options := _literals(annotations[key]) or _literals(_item_type(annotations[key])):
        reason = suggestion(str(value), map(str, options))
    elif error["type"] == "float_parsing" and "," in value:
        reason = "write decimals with a point, and no thousands separator"
    elif error["type"].endswith("_parsing"):
        reason = reason.partition(",")[0]
    return f"{key} cannot be {repr(value)[:80]}; {reason}"
