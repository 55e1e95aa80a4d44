"""Streams that the releases of mrd-python and MaRGE wrote."""

import numpy as np
import pytest
from mrd2_streams import read_all

from cdl_lambda.gadgets.wire.mrd2.encoding import encode
from cdl_lambda.gadgets.wire.mrd2.stream import image_reply


@pytest.fixture
def read(shared_data):
    return lambda name: read_all((shared_data / "raw" / "mrd2" / f"{name}.mrd").read_bytes())


def by_counters(items):
    """The imaging lines as (partition, phase, readout)."""
    lines = [(item.value.get("head", item.value), item.value["data"][0]) for item in items]
    placed = {
        (head["idx"]["kspaceencodestep2"] or 0, head["idx"]["kspaceencodestep1"]): samples
        for head, samples in lines
        if not head["flags"] & 1 << 18
    }
    depth, height = np.max(list(placed), 0) + 1
    return np.array([[placed[z, y] for y in range(height)] for z in range(depth)])


@pytest.mark.parametrize("release", ["2.0.1", "2.1.1", "2.2.0", "2.2.1"])
def test_each_schema_is_read_and_answered(read, release):
    stream, items = read(f"tiny-{release}")
    np.testing.assert_array_equal(by_counters(items)[0], np.arange(8) + 1j * np.arange(4)[:, None])
    (encoding,) = stream.header["encoding"]
    assert encoding["encodedspace"]["matrixsize"] == {"x": 8, "y": 4, "z": 1}
    assert encoding["trajectory"].symbol == "cartesian"
    assert stream.opening.endswith(encode(stream.schema.header, stream.header))
    pixels = np.arange(32.0).reshape(1, 1, 4, 8)
    ((tag, image),) = read_all(image_reply(stream, pixels, fieldofview=(80, 40, 5)))[1]
    assert tag == "imagefloat" and image.get("head", image)["fieldofview"].tolist() == [80, 40, 5]
    np.testing.assert_array_equal(image["data"], pixels)


def test_our_reply_is_the_one_that_marge_accepted_byte_for_byte(read, shared_data):
    accepted = (shared_data / "raw" / "mrd2" / "reply-accepted-by-marge.mrd").read_bytes()
    pixels = np.frombuffer(accepted[-2 - 4 * 8 * 32 * 40 : -2], "<f4").reshape(1, 8, 32, 40)
    assert image_reply(read("marge-tep-route-2.2.0")[0], pixels) == accepted
