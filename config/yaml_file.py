"""Read a YAML mapping without YAML 1.1's surprises: `1e-3` is a number, `010` is not 8, and `no` is a word."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from .errors import InputError
from .text import decode_text, read_config_bytes

_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,18})",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
}
_MAX_ALIASES = 20  # each one can double the size of the document


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict] = {}  # type: ignore[misc]
    _aliases = 0

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            name, line = str(key.value), key.start_mark.line + 1
            if name in lines:
                raise InputError(f"{name!r} is set twice, on lines {lines[name]} and {line}; keep one")
            lines[name] = line
        return super().construct_mapping(node, deep)

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        self._aliases += self.check_event(yaml.AliasEvent)
        if self._aliases > _MAX_ALIASES:
            raise InputError(f"has more than {_MAX_ALIASES} YAML aliases")
        return super().compose_node(parent, index)


class _QuickLoader(_Loader):
    """Takes only its events from libyaml, whose own composer would overflow the stack on deep nesting."""

    def __init__(self, text: str) -> None:
        super().__init__("")
        parser = yaml.CSafeLoader(text)
        vars(self).update(check_event=parser.check_event, peek_event=parser.peek_event, get_event=parser.get_event)


for _kind, _pattern in {**_SCALARS, "merge": "<<"}.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(rf"(?:{_pattern})\Z"), None)


def read_yaml(path: Path) -> dict[str, Any]:
    """The file's top-level mapping. Errors do not name the file: wrap the call in `validation.naming`."""
    return parse_yaml(decode_text(read_config_bytes(path)))


def parse_yaml(text: str, quickly: bool = False) -> dict[str, Any]:
    """`quickly` is for a long text that a program wrote: its syntax errors get no advice."""
    loader = _QuickLoader if quickly and yaml.__with_libyaml__ else _Loader
    # Text pasted from a web page has no-break spaces, and YAML takes no tab even between a key and its value.
    text = re.sub(r"(?m)(?<=:)[ \t]+|[ \t]+(?=#|$)", lambda gap: gap[0].replace("\t", " "), text.replace("\xa0", " "))
    try:
        documents = [document for document in yaml.load_all(text, loader) if document is not None]
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        raise InputError(_describe(error)) from None
    except (yaml.YAMLError, RecursionError, ValueError, LookupError, AttributeError):
        raise InputError("is not a YAML text file") from None
    if len(documents) > 1:
        raise InputError(f"holds {len(documents)} YAML documents; keep one")
    content = documents[0] if documents else {}
    if not isinstance(content, dict):
        raise InputError("must hold lines of the form 'key: value', with a space after the colon")
    return {str(key): value for key, value in content.items()}


def _describe(error: yaml.MarkedYAMLError) -> str:
    place = f"line {error.problem_mark.line + 1}" if error.problem_mark else "the text"
    if "'\\t'" in str(error.problem):
        return f"{place} is indented with a tab; YAML needs spaces"
    if "'`'" in str(error.problem):
        return f"{place} has a backtick; remove the Markdown fence around the settings"
    if "double-quoted" in str(error.context) and "escape" in str(error.problem):
        return f"{place} has a backslash inside double quotes; use single quotes or none for a Windows path"
    return f"{place} is not valid YAML: {error.problem}"
