"""The MRD XML header, read tolerantly: consoles leave out required fields and write integers as `40.0`."""

import dataclasses
import enum
import functools
import math
import typing
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from ...config.errors import InputError
from .limits import MAX_HEADER_BYTES, check_limit

NAMESPACE = "http://www.ismrm.org/ISMRMRD"

# What a required element becomes when it is missing. Without an entry here, its parent is dropped.
FILLERS = {
    "patientPosition": "HFS",
    "trajectory": "cartesian",
    "H1resonanceFrequency_Hz": "0",
    "experimentalConditions": "",
    "encodingLimits": "",
    "minimum": "0",
    "maximum": "0",
    "center": "0",
}


@dataclasses.dataclass(frozen=True)
class Header:
    """Fields by path, without namespaces: `encoding/encodedSpace/matrixSize/x`, or `encoding[2]/trajectory`."""

    root: Element

    def has(self, path: str) -> bool:
        return self.root.find(path) is not None

    def text(self, path: str) -> str | None:
        return (self.root.findtext(path) or "").strip() or None

    def number(self, path: str) -> float | None:
        """The field's value, or None if it is absent or not a finite number."""
        return _finite_number(self.text(path) or "")


def parse_header(xml: bytes) -> Header:
    """Read a header. An empty one, or the plain text that some clients send in its place, has no fields."""
    check_limit("the size of the XML header in bytes", len(xml), MAX_HEADER_BYTES)
    text = _decode(xml).split("\0")[0].strip()
    if not text.startswith("<"):
        return Header(Element("ismrmrdHeader"))
    try:
        root = fromstring(text)
    except DefusedXmlException:
        raise InputError("the XML header declares entities, which are not allowed") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"the XML header is not well-formed: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return Header(root)


def repaired_xml(xml: bytes) -> bytes:
    """The header as the schema wants it. A missing `encoding` cannot be made up, and stays missing."""
    from ismrmrd.xsd import ismrmrdHeader

    root = parse_header(xml).root
    if root.find("*") is None:
        return xml
    for encoding in root.findall("encoding[encodedSpace]"):
        if encoding.find("reconSpace") is None:
            SubElement(encoding, "reconSpace").extend(encoding.findall("encodedSpace/*"))
    for nested in root.findall("userParameters[userParameters]"):
        nested.extend(nested.findall("userParameters/*"))
    repaired = _conform(root, ismrmrdHeader)
    assert repaired is not None  # every required child of the root has a filler
    repaired.tag = "ismrmrdHeader"
    repaired.set("xmlns", NAMESPACE)
    return tostring(repaired, encoding="utf-8", xml_declaration=True)


def _decode(xml: bytes) -> str:
    try:
        return xml.decode("utf-16" if xml[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return xml.decode("latin-1")


def _finite_number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _conform(source: Element, schema: type) -> Element | None:
    """A copy of `source` that fits the ismrmrd class or plain type `schema`, or None if there is none."""
    copy = Element(source.tag)
    if not dataclasses.is_dataclass(schema):
        copy.text = _conform_text((source.text or "").strip(), schema)
        return None if copy.text is None else copy
    for tag, child_schema, required, repeated in _children(schema):
        children = [child for found in source.findall(tag) if (child := _conform(found, child_schema)) is not None]
        if required and not children:
            filler = Element(tag)
            filler.text = FILLERS.get(tag)
            if tag not in FILLERS or (filled := _conform(filler, child_schema)) is None:
                return None
            children = [filled]
        copy.extend(children if repeated else children[:1])
    return copy


def _conform_text(text: str, schema: type) -> str | None:
    if issubclass(schema, enum.Enum):
        return next((member.value for member in schema if member.value.lower() == text.lower()), None)
    if schema in (int, float):
        if (number := _finite_number(text)) is None:
            return None
        return text if schema is float or text.isdigit() else str(round(number))
    if hasattr(schema, "from_string"):  # dates and times
        try:
            schema.from_string(text)
        except ValueError:
            return None
    return text or None


@functools.cache
def _children(schema: type) -> list[tuple[str, type, bool, bool]]:
    """(tag, type, required, repeated) for each child element of an ismrmrd header class, in schema order."""
    hints = typing.get_type_hints(schema)
    children = []
    for field in dataclasses.fields(schema):
        hint = hints[field.name]
        child_schema = next((option for option in typing.get_args(hint) if option is not type(None)), hint)
        repeated = typing.get_origin(hint) is list
        # Releases of ismrmrd differ in how they mark a required element.
        required = field.metadata.get("required", False) or (field.default is dataclasses.MISSING and not repeated)
        children.append((field.metadata.get("name", field.name), child_schema, required, repeated))
    return children
