"""Whatever a stream claims, it gives values or one line of refusal, and takes little memory."""

import copy
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mrd2_streams import BODY, SCHEMA, array, generic, read_all, record, schema, start, vector

from cdl_lambda.config.errors import InputError
from cdl_lambda.gadgets.wire.mrd2 import decoding
from cdl_lambda.gadgets.wire.mrd2.stream import image_reply

MOST_MEMORY = 30 << 20
HUGE = b"\xff" * 8 + b"\x7f"


def refusal(content):
    """Of reading and answering the stream, or None."""
    tracemalloc.start()
    try:
        image_reply(read_all(content)[0], np.ones((1, 1, 2, 2)))
    except InputError as error:
        assert "\n" not in str(error) and len(str(error)) < 300
        return str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < MOST_MEMORY
    return None


def with_header(kind, *types):
    return start(schema([record("Header", field=kind), *types], header="Mrd.Header"))


def nested(name, count):
    return generic(name, nested(name, count - 1)) if count else "uint8"


DOUBLING = [record(f"R{level}", a=f"Mrd.R{level + 1}", b=f"Mrd.R{level + 1}") for level in range(30)]
GREEDY_IMAGE = record("Image", data=array("float32", 4), more=array("float64", [{"length": 2**30}]))
HOSTILE = [
    (with_header([None, "Mrd.Header"]), "contain themselves"),
    (with_header("Mrd.A", {"name": "A", "type": "Mrd.A"}), "contain themselves"),
    (with_header("Mrd.R0", *DOUBLING, record("R30", a="bool")), "parts"),
    (with_header(nested("Pair", 30), record("Pair", ["T"], a="T", b="T")), "parts"),
    (with_header(nested("Deep", 20), record("Deep", ["T"], a=vector(vector(vector("T"))))), "nested"),
    (with_header(vector("Mrd.Empty"), record("Empty")) + HUGE, "no fields"),
    (with_header(vector(vector("bool", length=0))) + HUGE, "fixed length"),
    (with_header(vector(None)) + HUGE, "kind of type"),
    (with_header({"map": {"keys": vector("bool"), "values": "bool"}}), "kind of type"),
    (with_header("Mrd.Absent"), "does not define"),
    (with_header("x" * 1000), "a name of more than"),
    (with_header("bool", record("Header", other="bool")), "in two ways"),
    (with_header(array("bool", 10**9)), "dimensions"),
    (start(b"[" * 100_000), "schema is damaged"),
    (b"yardl\x01\0\0\0" + HUGE, "limit"),
    (with_header("string") + HUGE, "limit"),
    (with_header("uint64") + b"\xff" * 11, "64 bits"),
    (with_header("uint16") + b"\xff\xff\x04", "does not fit"),
    (with_header([None, "bool"]) + b"\x02", "case 2"),
    (with_header(array("bool")) + b"\x7f", "127 dimensions"),
    (with_header(array("bool", 2)) + b"\0" + HUGE, "claims the shape"),
    (with_header(array("float64", 1)) + b"\xff\xff\xff\x7f", "limit"),
    *((with_header(array(items, 1)) + b"\xff\xff\xff\x3f\0", "ends") for items in ("float32", "int32", "string")),
    (with_header(vector("bool")) + HUGE + b"\0", "ends"),
    (with_header("bool") + b"\0\0", "no ImageFloat"),
    (start(schema([record("Header", a="bool"), GREEDY_IMAGE], ImageFloat="Mrd.Image")) + b"\0\0", "cannot hold"),
]


@pytest.mark.parametrize(("content", "cause"), HOSTILE, ids=[cause for _, cause in HOSTILE])
def test_a_hostile_stream_is_refused(content, cause):
    assert cause in refusal(content)


def test_the_values_of_one_item_are_counted(monkeypatch):
    monkeypatch.setattr(decoding, "MAX_VALUES", 100)
    opening = start(schema([record("Header", a="bool")], Bytes=vector("uint8"))) + b"\0"
    assert len(read_all(opening + b"\x03" + 3 * (b"\0\x5a" + bytes(90)) + b"\0")[1]) == 3
    assert "more than 100 values" in refusal(opening + b"\x01\0\x6e" + bytes(110) + b"\0")


def places(node, path=()):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield (*path, key)
        yield from places(node[key], (*path, key))


def at(node, path):
    return at(node[path[0]], path[1:]) if path else node


PLACES = list(places(SCHEMA))
PARTS = st.sampled_from([at(SCHEMA, path) for path in PLACES])
ODDITIES = st.sampled_from([None, True, -1, 0, 3, 2**31, 2**70, 0.5, "", "a\nb", [], {}, [None], [[]]])


@settings(max_examples=400)
@given(
    st.lists(st.tuples(st.sampled_from(PLACES), PARTS | ODDITIES), max_size=3),
    st.lists(st.tuples(st.integers(0, len(BODY)), st.binary(max_size=4) | st.just(HUGE)), max_size=3),
)
def test_any_damage_to_schema_and_data_gives_values_or_a_refusal(replacements, splices):
    document, body = copy.deepcopy(SCHEMA), bytearray(BODY)
    for path, part in sorted(replacements, key=lambda one: -len(one[0])):
        at(document, path[:-1])[path[-1]] = copy.deepcopy(part)
    for place, content in splices:
        body[place : place + 1] = content
    cause = refusal(start(document) + body)
    assert cause is None or ("MRD 2" in cause and (replacements or splices))
