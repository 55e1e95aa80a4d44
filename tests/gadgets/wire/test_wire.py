import io
import struct
import tracemalloc

import ismrmrd
import mrd_peers as peers
import numpy as np
import pytest
from gadgetron.types import acquisition_bucket, image_array
from hypothesis import given, settings
from hypothesis import strategies as st
from mrd_peers import CLOSE, LINES, SCAN, XML
from raw_files import CALIBRATION, COMPRESSED, as_block, make_lines, phantom_kspace

from cdl_lambda.config.errors import InputError
from cdl_lambda.gadgets.wire.framing import CutOff, Kind
from cdl_lambda.gadgets.wire.stream import (
    acquisition_messages,
    decode_acquisitions,
    read_message,
    read_messages,
    read_stream,
)


def image_array_message():
    headers = np.empty((1, 1, 1), object)
    headers[0, 0, 0] = ismrmrd.ImageHeader()
    item = image_array.ImageArray(np.ones((2, 3, 1, 1, 1, 1, 1), np.complex64), headers, ["<ismrmrdMeta/>"], None, None)
    sink = io.BytesIO()
    image_array.write_image_array(sink, item)
    return sink.getvalue()


def bucket_message():
    line = LINES[0]
    statistics = struct.pack("<Q", 1) + 9 * struct.pack("<QH", 1, 0)
    sizes = struct.pack("<13Q", 1, 340, line.samples.nbytes, 0, 0, 0, 0, 0, len(statistics), 8, 0, 0, 0)
    body = sizes + line.head.tobytes() + line.samples.tobytes() + statistics + bytes(8)
    assert len(acquisition_bucket.read_acquisition_bucket(io.BytesIO(body)).data) == 1
    return struct.pack("<H", 1050) + body


EVERY_KIND = {
    Kind.DICOM: struct.pack("<HI4sQ2sQ", 1018, 4, b"DICM", 2, b"IM", 0),
    Kind.CONFIG_NAME: peers.config_name("default.xml"),
    Kind.CONFIG_TEXT: peers.text(2, peers.properties()),
    Kind.HEADER: peers.text(3, XML, nul=True),
    Kind.TEXT: peers.text(5, "hello"),
    Kind.QUERY: peers.query(b"gadgetron::version"),
    Kind.RESPONSE: struct.pack("<HQQ", 7, 1, 2) + b"ok",
    Kind.ERROR: struct.pack("<HQ", 8, 2) + b"no",
    Kind.ACQUISITION: peers.acquisitions([LINES[0].but(trajectory=np.ones((20, 3)))]),
    Kind.DEPENDENCY_REPLY: struct.pack("<HQ", 1019, 4) + b"<a/>",
    Kind.IMAGE: peers.image(),
    Kind.RECON_DATA: peers.recon_data_message(peers.buffer(LINES[:2], (20, 2, 1, 1, 1, 1, 1))),
    Kind.IMAGE_ARRAY: image_array_message(),
    Kind.WAVEFORM: peers.waveform(),
    Kind.ARRAY: struct.pack("<4H2Q", 1030, 5, 1, 2, 2, 3) + bytes(24),
    Kind.BUCKET: bucket_message(),
    Kind.CLOSE: CLOSE,
}
STREAM = b"".join(EVERY_KIND.values())


class Trickle(io.BytesIO):
    def read(self, size):
        return super().read(min(size, 3))


@pytest.mark.parametrize("stream", [io.BytesIO, Trickle])
def test_every_kind_ends_where_its_writer_ended_it(stream):
    source = stream(STREAM)
    assert {(message := read_message(source)).kind: bytes(message) for _ in Kind} == EVERY_KIND


@pytest.mark.parametrize("kind", Kind)
def test_a_cut_at_any_byte_is_a_clean_error(kind):
    for length in range(len(EVERY_KIND[kind])):
        with pytest.raises(CutOff):
            read_message(io.BytesIO(EVERY_KIND[kind][:length]))


def messages_or_clean_error(data):
    consumed = b""
    try:
        for message in read_messages(io.BytesIO(data)):
            consumed += bytes(message)
            for block in decode_acquisitions([message]):
                assert len(block.heads) == len(block.samples)
    except InputError as error:
        assert "\n" not in str(error)
    assert data.startswith(consumed)


@settings(max_examples=300)
@given(st.sampled_from([b"", *(struct.pack("<H", kind) for kind in Kind)]), st.binary(max_size=600), st.booleans())
def test_any_bytes_give_messages_or_a_clean_error(start, rest, pad):
    messages_or_clean_error(start + rest + bytes(2000 * pad))


@settings(max_examples=500)
@given(st.sampled_from(list(EVERY_KIND.values())), st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 255))))
def test_damaged_messages_give_messages_or_a_clean_error(message, damage):
    data = bytearray(message + STREAM)
    for place, value in damage:
        data[place % len(message)] = value
    messages_or_clean_error(bytes(data))


def test_a_claimed_size_allocates_nothing():
    head = LINES[0].head.copy()
    head["number_of_samples"], head["active_channels"] = 65535, 1024
    tracemalloc.start()
    with pytest.raises(CutOff):
        read_message(io.BytesIO(b"\xf0\x03" + head.tobytes()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 << 20


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (struct.pack("<HI", 3, 2**31), "limit"),
        (struct.pack("<H4Q", 1023, 1, 2, 2**40, 2**40), "limit"),
        (b"GET / HTTP/1.1", "unknown MRD message id"),
        (peers.acquisitions([LINES[0].but(flags=COMPRESSED)]), "compressed"),
    ],
)
def test_refusals_name_the_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        read_message(io.BytesIO(data))


def test_a_cut_stream_gives_its_whole_lines_and_says_so():
    said = []
    scan = read_stream(io.BytesIO(peers.config_name("x") + SCAN[:-30]), said.append)
    samples = [line for block in scan.items for line in block.samples]
    assert scan.xml == XML
    np.testing.assert_array_equal(samples, [line.samples for line in LINES[:-1]])
    assert len(said) == 1 and "incomplete" in said[0]


def test_our_acquisitions_are_read_by_the_ismrmrd_package():
    line = make_lines(phantom_kspace(coils=3))[5].but(trajectory=np.ones((24, 2)))
    (message,) = acquisition_messages(as_block([line]))
    acquisition = ismrmrd.Acquisition.from_bytes(message.body)
    np.testing.assert_array_equal(acquisition.data, line.samples)
    assert acquisition.idx.kspace_encode_step_1 == 5


def test_recon_data_gives_back_the_lines_that_went_in():
    lines = make_lines(phantom_kspace(2, 6, 8, coils=3))
    lines += [line.but(2 * line.samples, average=1) for line in lines[::3]]
    lines = [line.but(np.pad(line.samples, ((0, 0), (2, 2))), discard_pre=2, discard_post=2) for line in lines]
    lines = [line.but(scan_counter=index) for index, line in enumerate(lines[::-1])]
    lines[0] = lines[0].but(flags=1 << 20)  # calibration and imaging: in both buffers
    calibration = lines[1].but(3 * lines[1].samples, flags=CALIBRATION, scan_counter=99)
    shape = (8, 6, 1, 3, 2, 1, 2)
    message = peers.recon_data_message(peers.buffer(lines, shape), peers.buffer([lines[0], calibration], shape))
    (block,) = decode_acquisitions([read_message(io.BytesIO(message))])
    expected = as_block([*lines, calibration])
    assert block.heads.tobytes() == expected.heads.tobytes()
    np.testing.assert_array_equal(block.samples, expected.samples)
