"""The scan measured on an OSI² gives the pixels of replay, bit for bit, by each route."""

import io
from contextlib import closing

import h5py
import mrd_peers as peers
import numpy as np
import pytest
from mrd_peers import CLOSE, Reply, serving, stored_pixels, talk
from raw_files import Line

from cdl_lambda.cli.main import run
from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.messages.header import repaired_xml
from cdl_lambda.gadgets.replay import replay
from cdl_lambda.gadgets.transports.pipe import run_pipe
from cdl_lambda.gadgets.transports.stream.peers import GadgetronPeer
from cdl_lambda.gadgets.transports.watcher.folder_watcher import Watcher

QUICK = {"iterations": 2}


@pytest.fixture(scope="module")
def source(shared_data):
    return shared_data / "raw" / "osi2-phantom-3d-tse.mrd"


@pytest.fixture(scope="module")
def scan(source):
    with h5py.File(source, "r") as file:
        xml, rows = file["dataset/xml"][0], file["dataset/data"][:]
    return xml, [Line(np.array(row["head"]), row["data"].view(np.complex64)[None], row["traj"]) for row in rows]


@pytest.fixture(scope="module")
def expected(source, tmp_path_factory):
    target = tmp_path_factory.mktemp("replay") / "images.mrd"
    replay(source, target, load_settings(None, QUICK))
    pixels = stored_pixels(target)
    assert pixels.shape == (10, 200, 200) and pixels.std() > 0
    return pixels


def test_send_to_serve(source, expected, tmp_path):
    with serving("default", QUICK) as (_, port):
        assert run(["send", str(source), "-o", str(tmp_path / "out.mrd"), "--port", str(port)]) == 0
    np.testing.assert_array_equal(stored_pixels(tmp_path / "out.mrd"), expected)


def test_acquisitions_to_the_gadgetron_launcher(scan, expected):
    xml, lines = scan
    with peers.launched() as (gadget, stream):
        gadget.sendall(peers.text(2, peers.properties(**QUICK)) + peers.text(3, repaired_xml(xml)))
        gadget.sendall(peers.acquisitions(lines) + CLOSE)
        reply = Reply().read(stream)
    assert reply.kinds == [1022] * 10 + [4]
    np.testing.assert_array_equal(reply.pixels(), expected)


def test_recon_data_to_the_listening_gadget(scan, expected):
    xml, lines = scan
    message = peers.recon_data_message(peers.buffer(lines, (100, 100, 10, 1, 1, 1, 1)))
    with serving("default", peer=GadgetronPeer) as address:
        reply = talk(address, peers.text(2, peers.properties(**QUICK)), peers.text(3, xml), message, CLOSE)
    np.testing.assert_array_equal(reply.pixels(), expected)


def test_the_pipe(scan, expected):
    xml, lines = scan
    sink = io.BytesIO()
    run_pipe(io.BytesIO(peers.text(3, xml) + peers.acquisitions(lines) + CLOSE), sink, load_settings(None, QUICK))
    np.testing.assert_array_equal(Reply().read(io.BytesIO(sink.getvalue())).pixels(), expected)


def test_the_watcher(source, expected, tmp_path):
    options = {"suffix": ".mrd", "patterns": [source.name], "settle_seconds": 0}
    with closing(Watcher(source.parent, tmp_path, load_settings(None, QUICK), **options)) as watcher:
        watcher.poll()
    (output,) = tmp_path.glob("*.mrd")
    np.testing.assert_array_equal(stored_pixels(output), expected)
