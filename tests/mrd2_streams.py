"""A small MRD 2 stream with every kind of type, assembled byte by byte without our encoder."""

import io
import json
import struct

from cdl_lambda.gadgets.wire.mrd2.stream import open_stream


def record(name, parameters=(), /, **fields):
    definition = {"name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}
    return definition | {"typeParameters": list(parameters)} if parameters else definition


def array(items, dimensions=None):
    return {"array": {"items": items} | ({"dimensions": dimensions} if dimensions is not None else {})}


def vector(items, **length):
    return {"vector": {"items": items, **length}}


def generic(name, *arguments):
    return {"name": f"Mrd.{name}", "typeArguments": list(arguments)}


def schema(types, header=(None, "Mrd.Header"), **items):
    cases = [{"tag": tag, "type": kind} for tag, kind in (items or {"Byte": "uint8"}).items()]
    steps = [{"name": "header", "type": header}, {"name": "data", "type": {"stream": {"items": cases}}}]
    return {"protocol": {"name": "Mrd", "sequence": steps}, "types": types}


def start(document):
    text = document if isinstance(document, bytes) else json.dumps(document).encode()
    size = len(text)  # as a varint, padded to three bytes
    return b"yardl\x01\0\0\0" + bytes([size & 127 | 128, size >> 7 & 127 | 128, size >> 14]) + text


def read_all(content):
    stream = open_stream(io.BytesIO(content), lambda _: None)
    return stream, list(stream.items)


SCHEMA = schema(
    [
        record("Header", Name="string", born=[None, "date"], weight=[None, "float32"], sizes=vector("int64")),
        {"name": "ImageType", "values": [{"symbol": "magnitude", "value": 1}, {"symbol": "phase", "value": 2}]},
        {"name": "Flags", "base": "uint64", "values": [{"symbol": "first", "value": 1}]},
        record("Line", flags="Mrd.Flags", at=array("float32", [{"length": 2}]), data=array("complexfloat32", 2)),
        record("Image", ["T"], imageType="Mrd.ImageType", data=array("T", 4), meta="Mrd.Meta"),
        {"name": "Meta", "type": {"map": {"keys": "string", "values": vector("Mrd.Value", length=2)}}},
        {"name": "Value", "type": [None, {"tag": "Bool", "type": "bool"}, {"tag": "Int8", "type": "int8"}]},
    ],
    Acquisition="Mrd.Line",
    ImageInt16=generic("Image", "int16"),
    ImageFloat=generic("Image", "float32"),
    Texts=array("string"),
)
HEADER = b"\x01" + b"\x02\xce\x9b" + b"\x01\x03" + b"\x00" + b"\x02\xd8\x04" + b"\xff" * 9 + b"\x01"
ITEMS = [
    b"\x00" + b"\x81\x01" + struct.pack("<2f", 1.5, -2) + b"\x01\x02" + struct.pack("<4f", 1, 2, 3, 4),
    b"\x01" + b"\x04" + b"\x01\x01\x02\x02" + b"\x00\x01\x02\xff\xff\x03" + b"\x02\x01a\x00\x01\x01\x01b\x02\xfe\x00",
    b"\x03" + b"\x02\x02\x01" + b"\x01x\x00",
]
BODY = HEADER + b"\x02" + ITEMS[0] + ITEMS[1] + b"\x01" + ITEMS[2] + b"\x00"
STREAM = start(SCHEMA) + BODY
