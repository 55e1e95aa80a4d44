"""The header and the acquisitions of MRD 2 in the form of MRD 1, whose fields and flags they share."""

import dataclasses
import datetime
import functools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from ismrmrd.hdf5 import acquisition_header_dtype

from ....config.errors import InputError
from ...messages import Acquisitions
from ...messages.header import repaired_xml
from .kinds import Enumerated

Fields = Mapping[str, Any]

_EPOCH = datetime.datetime(1970, 1, 1)
_NS_PER_TICK = 2_500_000


@contextmanager
def usual_fields() -> Iterator[None]:
    """A stream's own schema may leave out any field, or give it any type."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"a field of the MRD 2 stream is missing or has an unusable value: {error}") from None


def header_xml(header: Fields) -> bytes:
    if not header:
        return b""
    root = Element("ismrmrdHeader")
    _add_fields(root, header)
    return repaired_xml(tostring(root))


def acquisitions(lines: Sequence[Fields]) -> Acquisitions:
    heads = np.zeros(len(lines), acquisition_header_dtype)
    samples = [np.asarray(line["data"], np.complex64) for line in lines]
    for head, line, data in zip(heads, lines, samples, strict=True):
        stated = dict(line.get("head", line))  # schema 2.0 has the header's fields at the top level
        stated["activechannels"], stated["numberofsamples"] = data.shape
        stated["availablechannels"], stated["version"] = len(data), 1
        if stated.get("centersample") is None:
            stated["centersample"] = data.shape[1] // 2
        if stated.get("sampletimens"):
            stated["sampletimeus"] = stated["sampletimens"] / 1000
        if stated.get("acquisitiontimestampns"):
            stated["acquisitiontimestamp"] = stated["acquisitiontimestampns"] // _NS_PER_TICK % 2**32
        _fill(head, stated)
    return Acquisitions(heads, samples)


def _fill(head: np.void, stated: Fields) -> None:
    for name in head.dtype.names or ():
        value, kind = stated.get(_plain(name)), head.dtype[name]
        if value is None:
            continue
        if kind.names:
            _fill(head[name], value)
        elif kind.shape:
            head[name][: len(value)] = value[: kind.shape[0]]
        elif kind.kind == "u" and not 0 <= value < 256**kind.itemsize:
            raise InputError(f"an MRD 2 acquisition has {value} as its {name}, which is out of range")
        else:
            head[name] = value


def _add_fields(parent: Element, fields: Fields) -> None:
    for name, values in fields.items():
        for value in values if isinstance(values, list) else [values]:
            if value is None or name not in _tags():
                continue
            element = SubElement(parent, _tags()[name])
            if isinstance(value, dict):
                _add_fields(element, value)
            else:
                element.text = "".join(filter(str.isprintable, _text(name, value)))


def _text(name: str, value: object) -> str:
    if isinstance(value, Enumerated):
        return value.symbol or ""
    if isinstance(value, int) and name.endswith("date"):
        return (_EPOCH + datetime.timedelta(days=value)).date().isoformat()
    if isinstance(value, int) and name.endswith("time"):
        return (_EPOCH + datetime.timedelta(seconds=value // 10**9)).time().isoformat()
    return str(value)


@functools.cache
def _tags() -> dict[str, str]:
    """The elements of the XML header, by their names in MRD 2."""
    from ismrmrd import xsd

    records = [record for record in vars(xsd).values() if dataclasses.is_dataclass(record)]
    tags = [field.metadata.get("name", field.name) for record in records for field in dataclasses.fields(record)]
    return {_plain(tag): tag for tag in tags}


def _plain(name: str) -> str:
    return name.replace("_", "").lower()
