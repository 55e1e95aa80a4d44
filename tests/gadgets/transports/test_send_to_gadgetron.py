"""`send` against a stand-in that, like Gadgetron, answers queries with a bare version and ignores JSON parameters."""

import socketserver
import struct
import threading
from contextlib import contextmanager
from xml.etree import ElementTree

import ismrmrd
import mrd_peers as peers
import pytest
from mrd_peers import CHAINS, CLOSE, KSPACE
from raw_files import write_clean

from cdl_lambda.cli.main import run


@contextmanager
def gadgetron(answer, knows_queries=True):
    """Yields the port, and the config of each scan that came."""
    configs = []

    class Connection(socketserver.StreamRequestHandler):
        def handle(self):
            read, has_scan = self.rfile.read, False
            while (kind := int.from_bytes(read(2), "little")) not in (0, 4):
                if kind == 6:
                    _, correlation, size = struct.unpack("<3Q", read(24))
                    if read(size) == b"gadgetron::version" and knows_queries:
                        self.wfile.write(struct.pack("<HQQ", 7, correlation, 5) + b"4.7.2")
                elif kind == 1008:
                    has_scan = bool(ismrmrd.Acquisition.deserialize_from(read))
                else:
                    text = read(1024 if kind == 1 else int.from_bytes(read(4), "little"))
                    configs.extend([text] * (kind in (1, 2)))
            self.wfile.write(answer * has_scan + CLOSE)

    with socketserver.TCPServer(("127.0.0.1", 0), Connection) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address[1], configs
        finally:
            server.shutdown()


def dicom_message(content, name=b"", meta=b""):
    texts = b"".join(struct.pack("<Q", len(text)) + text for text in (name, meta))
    return struct.pack("<HI", 1018, len(content)) + content + texts


@pytest.fixture
def send(tmp_path):
    source = write_clean(tmp_path / "raw.h5", KSPACE)

    def send(port, output, *options):
        return run(["send", str(source), "-o", str(tmp_path / output), "--port", str(port), *map(str, options)])

    return send


def test_dicom_files_are_saved_as_they_came_under_our_names(send, tmp_path, capsys):
    answer = dicom_message(b"first", b"../elsewhere", b"<ismrmrdMeta/>") + dicom_message(b"second")
    with gadgetron(answer) as (port, _):
        assert send(port, "out.dcm") == send(port, "out.dcm", "--overwrite") == 0
        assert send(port, "loose.dcm", "--set", "output.dicom_folder=false") == 0
        assert send(port, "out.nii") == 1
    assert "sent DICOM files, which out.nii cannot hold; write .dcm" in capsys.readouterr().err
    for pattern in ("out.dcm/*", "loose-*"):
        assert [file.read_bytes() for file in sorted(tmp_path.glob(pattern))] == [b"first", b"second"]
    assert len(list(tmp_path.iterdir())) == 4


def test_images_beside_dicom_files_are_not_dropped_silently(send, capsys):
    with gadgetron(dicom_message(b"file") + peers.image()) as (port, _):
        assert send(port, "out.dcm") == 1
    assert "write .mrd" in capsys.readouterr().err


def test_settings_become_properties_of_our_gadget_in_a_local_chain(send):
    chain = CHAINS / "cdl_lambda_recon_data.xml"
    settings = ["--dictionary", "k32-9", "--set", "preset=fast", "--set", "output.pixels=uint16"]
    with gadgetron(peers.image()) as (port, configs):
        assert send(port, "out.mrd", "--config", chain, *settings) == 0
    sent, original = ElementTree.fromstring(*configs), ElementTree.parse(chain)
    ours = [(one.get("name"), one.get("value")) for one in sent.iterfind("stream/external/configuration/property")]
    assert sorted(ours) == [("dictionary", "k32-9"), ("preset", "fast")]
    others = [[one.attrib for one in root.iterfind("stream/gadget/property")] for root in (sent, original)]
    assert others[0] == others[1] != []


def test_settings_that_gadgetron_would_ignore_are_refused_before_the_scan_is_sent(send, tmp_path, capsys):
    with gadgetron(peers.image()) as (port, configs):
        assert send(port, "out.mrd", "--config", "cdl_lambda.xml", "--dictionary", "k32-9") == 1
    assert "would ignore dictionary" in capsys.readouterr().err
    assert not configs and not (tmp_path / "out.mrd").exists()


def test_a_server_that_knows_no_queries_gets_the_scan(send):
    with gadgetron(peers.image(), knows_queries=False) as (port, configs):
        assert send(port, "out.mrd", "--strength", "2") == 0
    assert len(configs) == 1
