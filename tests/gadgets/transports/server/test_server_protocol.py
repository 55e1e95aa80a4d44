import logging
import socket
import time
from itertools import pairwise

import ismrmrd
import mrd_peers as peers
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mrd_peers import CLOSE, KSPACE, LINES, SCAN, XML, Reply, connected, serving, talk
from raw_files import clean_xml, complex_noise, ifft, make_lines, make_xml, stream_bytes

from cdl_lambda.gadgets.transports.server.client_limits import Limits

EXPECTED = np.abs(ifft(KSPACE[:, 0, 0]))
DATA = peers.acquisitions(LINES)
HEADER = peers.text(3, XML)


@pytest.fixture(scope="module")
def address():
    with serving(limits=Limits(connections=32)) as address:
        yield address


def assert_good(reply):
    assert not reply.errors
    assert reply.kinds[-1] == 4 and set(reply.kinds) <= {1022, 5, 7, 4}
    np.testing.assert_allclose(reply.pixels(), EXPECTED, atol=1e-5)


def assert_refused(reply, cause):
    assert reply.kinds[-2:] == [5, 4] and set(reply.kinds) <= {1022, 5, 7, 4}
    assert len(reply.errors) == 1 and cause in reply.errors[0]


@pytest.mark.parametrize("config", [peers.config_name("default.xml"), peers.text(2, peers.properties(upsample=1))])
def test_the_cpp_clients_bytes(address, config):
    merged = peers.acquisitions(LINES[:5]) + peers.waveform() + peers.acquisitions(LINES[5:])
    reply = talk(address, config, HEADER, merged, CLOSE)
    assert_good(reply)
    assert [image.image_index for image in reply.images] == [1, 2]


@pytest.mark.parametrize("config", [peers.config_name("invertcontrast"), peers.text(2, peers.properties(), nul=True)])
def test_the_python_clients_bytes(address, config):
    opening = config + peers.text(3, XML, nul=True) + peers.parameters(upsample="1")
    assert_good(talk(address, opening, peers.waveform(), DATA, peers.image(image_series_index=1), CLOSE))


def test_the_python_clients_example_parameters_and_placeholder_header(address):
    opening = peers.config_name("invertcontrast") + peers.text(3, "Dummy XML header", nul=True)
    reply = talk(address, opening, peers.parameters(options="rgb"), peers.acquisitions(LINES[:16]), CLOSE)
    np.testing.assert_allclose(reply.pixels(), EXPECTED[:1], atol=1e-5)
    assert any(line.startswith("WARNING") and "options" in line for line in reply.texts)


def test_the_cpp_clients_other_connections(address):
    with connected(address) as (client, stream):
        client.sendall(peers.query(b"gadgetron::version", correlation=42))
        assert stream.read(10) == b"\x07\x00" + (42).to_bytes(8, "little")
        assert stream.read(int.from_bytes(stream.read(8), "little")).startswith(b"cdl-lambda ")
        client.sendall(peers.query(b"what") + CLOSE)
        assert Reply().read(stream) == Reply([7, 4], texts=["Unknown query"])
    assert talk(address, peers.config_name("gtquery.xml"), CLOSE).kinds == [4]
    assert talk(address, peers.text(2, peers.properties(noise_file="x")), CLOSE).kinds == [4]
    assert talk(address, then_shut=True).kinds == []


def test_a_client_built_on_ismrmrd_serialization(address):
    serialization = pytest.importorskip("ismrmrd.serialization", reason="ismrmrd 1.14.0 has no such module")
    with connected(address) as (client, stream), client.makefile("wb") as sink:
        with serialization.ProtocolSerializer(sink) as serializer:
            serializer.serialize(ismrmrd.xsd.CreateFromDocument(XML))
            for line in LINES:
                serializer.serialize(ismrmrd.Acquisition.from_bytes(line.head.tobytes() + line.samples.tobytes()))
        items = serialization.ProtocolDeserializer(stream).deserialize()
        images = [item for item in items if isinstance(item, ismrmrd.Image)]
    np.testing.assert_allclose([image.data[0, 0] for image in images], EXPECTED, atol=1e-5)


@given(st.sets(st.integers(1, len(SCAN) + 1025), max_size=30))
def test_messages_split_at_random_points(address, cuts):
    data = peers.config_name("default.xml") + SCAN
    with connected(address) as (client, stream):
        for start, end in pairwise([0, *sorted(cuts), len(data)]):
            client.sendall(data[start:end])
            time.sleep(0.001)
        assert_good(Reply().read(stream))


WHOLE = {
    "config name": peers.config_name("default.xml"),
    "config text": peers.text(2, peers.properties()),
    "header": HEADER,
    "parameters": peers.parameters(),
    "query": peers.query(b"ismrmrd::version"),
    "waveform": peers.waveform(),
    "acquisition": peers.acquisitions(LINES[:1]),
    "image": peers.image(),
    "recon data": peers.recon_data_message(peers.buffer(LINES[1:2], (20, 16, 1, 1, 1, 1, 1))),
    "close": CLOSE,
}


@pytest.mark.parametrize("name", WHOLE)
def test_a_cut_at_each_kind_of_message(address, name):
    before = b"".join(list(WHOLE.values())[: list(WHOLE).index(name)])
    for length in {0, 1, len(WHOLE[name]) // 2, len(WHOLE[name]) - 1}:
        if sent := before + WHOLE[name][:length]:
            reply = talk(address, sent, then_shut=True)
            assert_refused(reply, "the stream ends")
            assert not reply.images
    assert_good(talk(address, SCAN))


def test_a_complete_slice_comes_back_before_the_next_is_sent(address):
    with connected(address) as (client, stream):
        client.sendall(HEADER + peers.acquisitions(LINES[:16]))
        reply = Reply().read(stream, until=lambda reply: reply.images)
        assert len(reply.images) == 1
        client.sendall(peers.acquisitions(LINES[16:]) + CLOSE)
        assert_good(reply.read(stream))


def test_without_flags_or_limits_close_flushes(address):
    assert_good(talk(address, stream_bytes(make_xml((20, 16, 1)), LINES[::2] + LINES[1::2])))


def test_contrasts_get_a_series_each(address):
    lines = LINES + [line.but(2 * line.samples, contrast=1) for line in LINES]
    reply = talk(address, stream_bytes(clean_xml(KSPACE, contrast=(0, 1, 0)), lines))
    np.testing.assert_allclose(reply.pixels(2), 2 * EXPECTED, atol=1e-5)
    assert_good(reply)


def test_a_client_that_reads_only_after_sending_a_large_scan():
    kspace = complex_noise((40, 1, 1, 64, 512))
    with serving(overrides={"upsample": 2}) as address, socket.socket() as client:
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            client.setsockopt(socket.SOL_SOCKET, option, 1 << 16)
        client.settimeout(peers.PATIENCE)
        client.connect(address)
        client.sendall(stream_bytes(clean_xml(kspace), make_lines(kspace)))
        with client.makefile("rb") as stream:
            assert Reply().read(stream).pixels().shape == (40, 128, 1024)


ENTITY = '<!DOCTYPE c [<!ENTITY e "x">]><configuration>&e;</configuration>'


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "unknown MRD message id"),
        (HEADER + CLOSE, "no acquisitions"),
        (HEADER + SCAN, "second header"),
        (peers.text(2, ENTITY) + SCAN, "entities"),
        (peers.text(3, ENTITY) + DATA + CLOSE, "entities"),
        (HEADER + peers.acquisitions(LINES[:1]) + peers.parameters(upsample=2) + CLOSE, "after the data"),
        (HEADER + peers.text(5, "{oops") + DATA + CLOSE, "JSON"),
        (HEADER + peers.text(5, '{"upsample": 2}') + DATA + CLOSE, "parameters"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_streams_get_an_error_and_a_close(address, data, cause):
    assert_refused(talk(address, data), cause)


@pytest.mark.parametrize("start", [peers.config_name("nonsense") + HEADER, HEADER + b"\xff\xff"])
def test_after_an_error_the_client_can_finish_sending(address, start):
    reply = talk(address, start, *[DATA] * 600, CLOSE)
    assert len(reply.errors) == 1 and reply.kinds[-1] == 4


def test_the_scan_size_limit():
    with serving(limits=Limits(scan_megabytes=1)) as address:
        assert_refused(talk(address, HEADER, *[peers.waveform()] * 4000, CLOSE), "limit of 1 MB")
        sparse = [line.but(np.ones(1024), center_sample=512, ky=512 + line["ky"]) for line in LINES[:16]]
        assert_refused(talk(address, stream_bytes(make_xml((1024, 1024, 1)), sparse)), "sorted scan")


def test_the_idle_limit():
    with serving(limits=Limits(idle_seconds=0.3)) as address:
        assert_refused(talk(address, HEADER), "idle")


def test_the_connection_limit():
    with serving(limits=Limits(connections=1)) as address:
        with connected(address) as (client, stream):
            assert_refused(talk(address, SCAN), "busy")
            client.sendall(SCAN)
            assert_good(Reply().read(stream))
        peers.wait_until(lambda: not talk(address, SCAN).errors)


def test_silent_and_refused_connections_do_not_hold_up_the_stop():
    with socket.socket() as silent, socket.socket() as refused:
        with serving() as address:
            silent.connect(address)
            refused.connect(address)
            refused.sendall(b"nonsense")
            assert_good(talk(address, SCAN))
        assert silent.recv(1) == b""


def test_logs_hold_no_patient_data(tmp_path, caplog):
    patient = "<subjectInformation><patientName>Doe^Jane</patientName></subjectInformation>"
    header = peers.text(3, clean_xml(KSPACE, extra=patient))
    with caplog.at_level(logging.DEBUG), serving(save_raw=tmp_path) as address:
        assert_good(talk(address, header, peers.text(5, "scan of Doe^Jane"), DATA, CLOSE))
        assert talk(address, header, DATA[:999], then_shut=True).errors
        assert talk(address, peers.text(3, f"<a>{patient}"), DATA, CLOSE).errors
    assert "sent 2 images" in caplog.text
    assert "Doe" not in caplog.text + str(list(tmp_path.iterdir()))
