"""MRD 2 on the pipe, which answers in MRD 1."""

import io

import numpy as np
import pytest
from mrd2_scans import encoding, line, marge_parts, stream_of
from mrd_peers import Reply, serving, talk
from raw_files import ifft

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.transports.pipe import run_pipe

KSPACE = np.random.default_rng(0).normal(size=(2, 6, 16)).view(complex)
SETTINGS = load_settings("zero-filled", {"upsample": 1, "clean": "none"})
PLAIN = {"encoding": encoding((8, 6, 2), (80, 60, 20))}, [line(KSPACE[z, y], y, z) for z, y in np.ndindex(2, 6)]


@pytest.mark.parametrize("banner", [b"", b"\n== CUDA ==\n"])
@pytest.mark.parametrize("parts", [PLAIN, marge_parts(KSPACE, "tep"), marge_parts(KSPACE, "local")])
def test_mrd_2_gives_header_images_and_close(banner, parts):
    sink = io.BytesIO()
    run_pipe(io.BytesIO(banner + stream_of(*parts)), sink, SETTINGS)
    reply = Reply().read(io.BytesIO(sink.getvalue()))
    assert reply.kinds == [3, 1022, 1022, 4]
    np.testing.assert_allclose(reply.pixels(), abs(ifft(KSPACE, (0, 1, 2))), atol=1e-5)


@pytest.mark.parametrize(
    ("content", "cause", "kinds"),
    [
        (stream_of(*PLAIN)[:-9], "may be incomplete", [3, 1022, 1022]),
        (b'{"yardl":{"version":1', "JSON form", []),
        (b"shopping list", "not an MRD stream", []),
    ],
    ids=range(3),
)
def test_a_failure_has_no_close(content, cause, kinds):
    sink = io.BytesIO()
    with pytest.raises(InputError, match=cause):
        run_pipe(io.BytesIO(content), sink, SETTINGS)
    assert Reply().read(io.BytesIO(sink.getvalue())).kinds == kinds


def test_the_server_names_mrd_2_and_the_way_to_send_it():
    with serving() as address:
        (error,) = talk(address, stream_of(*PLAIN), then_shut=True).errors
    assert "MRD 2" in error and "cdl-lambda send" in error
