"""Read and change the `<property>` elements of a Gadgetron configuration."""

import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from defusedxml import DefusedXmlException, ElementTree

from .errors import InputError
from .text import decode_text

_ROOTS = ("configuration", "gadgetronStreamConfiguration")
_CHAIN_PARTS = ("version", "readers", "writers", "stream", "reader", "writer", "gadget")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)["']""")
_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")


def xml_properties(xml: bytes) -> dict[str, str]:
    """The properties meant for us, from a bare `<configuration>` or from a whole chain.

    The properties of a chain's other gadgets are left out.
    """
    root = _parse(xml)
    if root is None:
        return {}
    if root.tag not in _ROOTS:
        raise InputError(f"the XML root is <{root.tag}>, and a config needs <configuration>")
    elements = [child for child in root if child.tag not in _CHAIN_PARTS]
    for external in filter(_is_ours, root.iter("external")):
        if external.find("property") is not None:
            raise InputError("Gadgetron drops a <property> directly under <external>; put it in <configuration>")
        elements += external.findall("configuration/*")
    properties: dict[str, str] = {}
    for element in elements:
        name, value = _property(element)
        if name in properties:
            raise InputError(f"the property {name!r} is set twice; keep one")
        properties[name] = value
    return properties


def runs_our_gadget(xml: bytes) -> bool:
    """Whether this is a whole chain, with an `<external>` that is ours."""
    try:
        root = _parse(xml)
    except InputError:
        return False
    return root is not None and any(map(_is_ours, root.iter("external")))


def with_properties(xml: bytes, changes: Mapping[str, str | None]) -> bytes:
    """The config with these of our properties set, or removed by None. The other gadgets' stay as they are."""
    root = _parse(xml)
    if root is None:
        root = Element("configuration")
    ours = []
    for external in filter(_is_ours, root.iter("external")):
        ours += external.findall("configuration") or [SubElement(external, "configuration")]
    for parent in (root, *ours):
        parent[:] = [child for child in parent if child.tag != "property" or _property(child)[0] not in changes]
    for name, value in changes.items():
        if value is not None:
            SubElement(ours[0] if ours else root, "property", name=name, value=value)
    return tostring(root, encoding="utf-8", xml_declaration=True)


def _parse(xml: bytes) -> Element | None:
    declared = _DECLARED_ENCODING.match(xml)
    encoding = declared[1].decode() if declared else "utf-8"
    # A declaration that could be read as ASCII is not in UTF-16 or -32, whatever it says.
    text = decode_text(xml, "utf-8" if encoding.lower().startswith("utf") else encoding)
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    if not text.strip():
        return None
    try:
        root: Element = ElementTree.fromstring(text, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError("XML entities and DOCTYPE declarations are refused") from None
    except ParseError as error:
        raise InputError(f"the XML is not well-formed: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _is_ours(external: Element) -> bool:
    execute = external.find("execute")
    return execute is None or execute.get("name", "").strip().startswith("cdl_lambda")


def _property(element: Element) -> tuple[str, str]:
    if element.tag != "property":
        raise InputError(f'<{element.tag}> is not a setting; write <property name="KEY" value="VALUE"/>')
    name, value = (element.get(part, element.findtext(part)) for part in ("name", "value"))
    if not name or not name.strip():
        raise InputError("a <property> has no name")
    if value is None:
        raise InputError(f"the property {name.strip()!r} has no value")
    return name.strip(), value.strip()
