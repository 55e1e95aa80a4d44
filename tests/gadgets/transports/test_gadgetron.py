import os
import select
import socket
from xml.etree import ElementTree

import mrd_peers as peers
import numpy as np
import pytest
from mrd_peers import CHAINS, CLOSE, KSPACE, LINES, SCAN, XML, Reply, launched, serving, talk
from raw_files import ifft

from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.transports.server.client_limits import Limits
from cdl_lambda.gadgets.transports.stream.peers import GadgetronPeer

EXPECTED = np.abs(ifft(KSPACE[:, 0, 0]))
NO_CONFIGURATION = peers.text(2, '<?xml version="1.0"?>\n')


def test_the_launcher_with_a_peer_that_vanishes_inside_a_message(tmp_path):
    sent = peers.text(2, peers.properties(preset="zero-filled", save_raw=tmp_path)) + peers.text(3, XML)
    sent += peers.waveform() + peers.recon_data_message(peers.buffer(LINES[:16], (20, 16, 1, 1, 1, 1, 1)))
    with launched() as (gadget, stream):
        gadget.sendall(sent + peers.acquisitions(LINES[16:17])[:50])
        gadget.shutdown(socket.SHUT_WR)
        reply = Reply().read(stream)
        assert stream.read() == b""
    assert reply.kinds == [1026, 1022, 8, 4]
    np.testing.assert_allclose(reply.pixels(), EXPECTED[:1], atol=1e-5)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [sent]


def test_the_launcher_reports_a_failed_import(tmp_path):
    (tmp_path / "torch.py").write_text("print('noise on stdout', flush=True); raise ImportError('no torch here')")
    with launched(env=os.environ | {"PYTHONPATH": str(tmp_path)}) as (gadget, stream):
        gadget.sendall(NO_CONFIGURATION + SCAN)
        reply = Reply().read(stream)
    assert reply.kinds == [8, 4] and "no torch here" in reply.errors[0]


@pytest.fixture(scope="module")
def address():
    with serving(peer=GadgetronPeer) as address:
        yield address


def test_connect_passes_on_what_it_does_not_consume(address):
    others = peers.waveform() + peers.image(image_series_index=7)
    reply = talk(address, NO_CONFIGURATION, peers.text(3, XML), others, peers.acquisitions(LINES), CLOSE)
    assert reply.kinds == [1026, 1022, 1022, 1022, 4]
    np.testing.assert_array_equal(reply.waveforms[0].data, np.arange(6).reshape(2, 3))
    np.testing.assert_array_equal(reply.pixels(7), np.arange(12).reshape(1, 3, 4))
    np.testing.assert_allclose(reply.pixels(), EXPECTED, atol=1e-5)


def test_recon_data_gives_the_pixels_of_acquisitions(address):
    buffers = [peers.buffer(lines, (20, 16, 1, 1, 1, 1, 1)) for lines in (LINES[:16], LINES[16:])]
    reply = talk(address, NO_CONFIGURATION, peers.text(3, XML), *map(peers.recon_data_message, buffers), CLOSE)
    np.testing.assert_array_equal(reply.pixels(), talk(address, NO_CONFIGURATION, SCAN).pixels())


def test_properties_in_both_spellings(address):
    children = "<configuration><property><name>upsample</name><value>3</value></property></configuration>"
    for xml in (children, peers.properties(upsample=3)):
        assert talk(address, peers.text(2, xml), SCAN).pixels().shape == (2, 48, 60)


def test_errors_are_id_8_and_come_last_and_nothing_is_text(tmp_path):
    (tmp_path / "broken.npy").write_bytes(b"?")
    with serving("default", folder=tmp_path, save_raw=tmp_path / "raw", peer=GadgetronPeer) as address:
        refused = talk(address, peers.text(2, peers.properties(iteration=2)), SCAN)
        fallback = talk(address, peers.text(2, peers.properties(dictionary="broken")), SCAN)
    assert refused.kinds == [8, 4] and "iterations" in refused.errors[0]
    assert fallback.kinds == [1022, 1022, 8, 4]


def fails_only_at_the_end(connection, stream, opening, has_failed):
    """Gadgetron's connection can crash if the error comes while it still sends."""
    connection.sendall(opening + peers.text(3, XML) + peers.acquisitions(LINES[:16]))
    peers.wait_until(has_failed)
    assert not select.select([connection], [], [], 0.2)[0]
    connection.sendall(peers.acquisitions(LINES[16:]) + CLOSE)
    reply = Reply().read(stream)
    assert reply.kinds == [8, 4]
    return reply.errors[0]


@pytest.mark.parametrize(
    ("values", "limits", "cause"), [({"iteration": 2}, None, "iterations"), ({}, Limits(scan_megabytes=0), "limit")]
)
def test_connect_sends_no_error_while_data_flow(caplog, values, limits, cause):
    with serving(limits=limits, peer=GadgetronPeer) as address, peers.connected(address) as (client, stream):
        opening = peers.text(2, peers.properties(**values))
        assert cause in fails_only_at_the_end(client, stream, opening, lambda: cause in caplog.text)


def test_a_busy_server_sends_no_error_while_data_flow(caplog):
    with (
        serving(limits=Limits(connections=1), peer=GadgetronPeer) as address,
        peers.connected(address),
        peers.connected(address) as (client, stream),
    ):
        assert "busy" in fails_only_at_the_end(client, stream, b"", lambda: "busy" in caplog.text)


@pytest.mark.parametrize(
    ("config", "cause"),
    [(peers.properties(iteration=2), "unknown setting"), ("<configuration><a/></configuration>", "is not a setting")],
    ids=["in the scan", "at the start"],
)
def test_the_launcher_sends_no_error_while_data_flow(tmp_path, config, cause):
    log = tmp_path / "log"
    with log.open("w") as stderr, launched(stderr=stderr) as (gadget, stream):
        assert cause in fails_only_at_the_end(gadget, stream, peers.text(2, config), lambda: cause in log.read_text())


def test_the_dicom_chain_converts_with_a_gadget_that_can_count_its_pixels():
    """Gadgetron's converters hold the pixel count in their output type, and 256 × 256 is 0 in 16 bits."""
    names = [name.text for name in ElementTree.parse(CHAINS / "cdl_lambda_dicom.xml").iterfind("stream/*/classname")]
    assert [name for name in names if name.startswith("FloatTo")] == ["FloatToUIntGadget"]


@pytest.mark.parametrize("name", ["cdl_lambda", "cdl_lambda_connect", "cdl_lambda_recon_data", "cdl_lambda_dicom"])
def test_a_shipped_chain_is_a_valid_config(name):
    root = ElementTree.parse(CHAINS / f"{name}.xml").getroot()
    assert root.findtext("version") == "2"
    assert {child.tag for child in root.find("stream")} <= {"gadget", "external"}
    # Gadgetron's DICOM writer takes the pixel spacing from the header, so its images must have the header's matrix.
    assert load_settings(CHAINS / f"{name}.xml") == load_settings(None, {"upsample": 1} if "dicom" in name else {})
