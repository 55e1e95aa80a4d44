import io
import struct

import numpy as np
import pytest
from mrd2_streams import BODY, HEADER, ITEMS, SCHEMA, STREAM, read_all, start

from cdl_lambda.config.errors import InputError
from cdl_lambda.gadgets.wire.framing import CutOff
from cdl_lambda.gadgets.wire.mrd2.encoding import encode
from cdl_lambda.gadgets.wire.mrd2.stream import image_reply, open_stream


def test_every_kind_of_type_is_decoded():
    stream, (line, image, texts) = read_all(STREAM)
    assert stream.header == {"name": "Λ", "born": -2, "weight": None, "sizes": [300, -(2**63)]}
    assert (line.tag, line.value["flags"], line.value["flags"].symbol) == ("acquisition", 129, None)
    assert line.value["at"].tolist() == [1.5, -2] and line.value["data"].tolist() == [[1 + 2j, 3 + 4j]]
    assert line.value["data"].dtype == np.complex64
    assert (image.tag, image.value["imagetype"].symbol, image.value["data"].dtype) == ("imageint16", "phase", np.int16)
    assert image.value["data"].tolist() == [[[[0, -1], [1, -32768]]]]
    assert image.value["meta"] == {"a": [None, ("bool", True)], "b": [("int8", -2), None]}
    assert texts.value.tolist() == [["x"], [""]]


def test_every_kind_of_type_is_encoded():
    stream, items = read_all(STREAM)
    assert encode(stream.schema.header, stream.header) == HEADER
    assert [encode(stream.schema.item, item) for item in items] == ITEMS


def test_the_reply_is_the_opening_and_one_image():
    reply = image_reply(read_all(b"banner" + STREAM)[0], np.array([[[[1.0, 2], [3, 4]]]]).swapaxes(2, 3))
    image = b"\x02" + b"\x02" + b"\x01\x01\x02\x02" + struct.pack("<4f", 1, 3, 2, 4) + b"\x00"
    assert reply == start(SCHEMA) + HEADER + b"\x01" + image + b"\x00"


class Trickle(io.BytesIO):
    def read(self, size):
        return super().read(min(size, 3))


def test_a_banner_is_skipped_short_reads_do_no_harm_and_nothing_after_the_end_is_read():
    source, notes = Trickle(b"== CUDA ==\nyard\n" + STREAM + b"Done."), []
    stream = open_stream(source, notes.append)
    assert [item.tag for item in stream.items] == ["acquisition", "imageint16", "texts"]
    assert source.tell() == 16 + len(STREAM) and "Skipped 16 bytes" in notes[0]


def test_a_stream_that_is_cut_off_gives_its_whole_items_and_says_so():
    first = len(STREAM) - len(BODY) + len(HEADER) + 1 + len(ITEMS[0])
    ends = [first, first + len(ITEMS[1]), len(STREAM) - 1]
    for size in (5, 8, 100, *range(len(STREAM) - len(BODY), len(STREAM))):
        items = []
        with pytest.raises(CutOff, match="the MRD 2 stream ends"):
            for item in open_stream(io.BytesIO(STREAM[:size]), print).items:
                items.append(item)
        assert len(items) == sum(end <= size for end in ends)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not an MRD 2 stream"),
        (bytes(1 << 17) + STREAM, "not an MRD 2 stream"),
        (b'{"yardl":{"version":1}}', "JSON form"),
        (b"yardl\x02\0\0\0" + STREAM[9:], "version 2"),
    ],
    ids=range(4),
)
def test_what_is_no_binary_stream_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read_all(content)
