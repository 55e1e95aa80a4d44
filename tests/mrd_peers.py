"""Stand-ins for MRD clients and for Gadgetron. They use struct and the ismrmrd package, not the product's framing."""

import io
import json
import re
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import ismrmrd
import numpy as np
from gadgetron.types import recon_data
from raw_files import clean_xml, make_lines, phantom_kspace, stream_bytes

from cdl_lambda import config
from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.transports.server.client_limits import Limits
from cdl_lambda.gadgets.transports.server.client_settings import Offer
from cdl_lambda.gadgets.transports.server.tcp_server import Server
from cdl_lambda.gadgets.transports.stream.chosen_settings import Choice

PATIENCE = 180
CLOSE = b"\x04\x00"
CHAINS = Path(config.__file__).parent / "gadgetron"
CLI = [sys.executable, "-c", "from cdl_lambda.cli.main import main; main()"]

KSPACE = phantom_kspace(2, 16, 20)
XML, LINES = clean_xml(KSPACE), make_lines(KSPACE)
SCAN = stream_bytes(XML, LINES)


def config_name(name):
    return b"\x01\x00" + name.encode().ljust(1024, b"\0")


def text(kind, content, nul=False):
    content = (content.encode() if isinstance(content, str) else content) + b"\0" * nul
    return struct.pack("<HI", kind, len(content)) + content


def properties(**values):
    elements = "".join(f'<property name="{key}" value="{value}"/>' for key, value in values.items())
    return f'<?xml version="1.0"?><configuration>{elements}</configuration>'


def parameters(**values):
    return text(5, json.dumps({"parameters": values}), nul=True)


def query(question, correlation=7):
    return struct.pack("<HQQQ", 6, 0, correlation, len(question)) + question


def acquisitions(lines):
    return stream_bytes(b"", lines, close=False)[6:]


def _serialized(kind, item):
    body = io.BytesIO()
    item.serialize_into(body.write)
    return struct.pack("<H", kind) + body.getvalue()


def waveform():
    return _serialized(1026, ismrmrd.Waveform.from_array(np.arange(6, dtype=np.uint32).reshape(2, 3)))


def image(**fields):
    pixels = np.arange(12, dtype=np.uint16).reshape(1, 1, 3, 4)
    return _serialized(1022, ismrmrd.Image.from_array(pixels, transpose=False, **fields))


def buffer(lines, shape):
    """What BucketToBufferGadget makes of these lines. `shape` is (RO, E1, E2, CHA, N, S, SLC)."""
    data = np.zeros(shape, np.complex64, order="F")
    headers = np.empty(shape[1:3] + shape[4:], object)
    for place in np.ndindex(headers.shape):
        headers[place] = ismrmrd.AcquisitionHeader()
    for line in lines:
        ky, kz, outer = int(line["ky"]), int(line["kz"]), (int(line["average"]), 0, int(line["slice"]) % shape[6])
        kept = line.samples[:, int(line["discard_pre"]) : line.samples.shape[1] - int(line["discard_post"])]
        data[(slice(None), ky, kz, slice(None), *outer)] = kept.T
        headers[(ky, kz, *outer)] = ismrmrd.AcquisitionHeader.from_buffer_copy(line.head.tobytes())
    sampling = recon_data.SamplingDescription()
    sampling.sampling_limits[0].center = shape[0] // 2
    return recon_data.ReconBuffer(data, None, None, headers, sampling)


def recon_data_message(data, reference=None):
    """Written by the gadgetron package."""
    sink = io.BytesIO()
    recon_data.write_recon_data(sink, recon_data.ReconData([recon_data.ReconBit(data, reference)]))
    return sink.getvalue()


@dataclass
class Reply:
    kinds: list = field(default_factory=list)
    images: list = field(default_factory=list)
    texts: list = field(default_factory=list)
    waveforms: list = field(default_factory=list)

    @property
    def errors(self):
        return [line for line in self.texts if line.startswith(("ERROR", "cdl-lambda"))]

    def pixels(self, series=1):
        chosen = [item for item in self.images if item.image_series_index == series]
        return np.stack([item.data[0, 0] for item in chosen])

    def read(self, stream, until=lambda reply: False):
        """Up to close, the end of the stream, or `until`."""
        while not until(self) and (start := stream.read(2)):
            self.kinds.append(kind := int.from_bytes(start, "little"))
            if kind == 4:
                break
            if kind == 1022:
                self.images.append(ismrmrd.Image.deserialize_from(stream.read))
            elif kind == 1026:
                self.waveforms.append(ismrmrd.Waveform.deserialize_from(stream.read))
            else:
                count = stream.read({3: 4, 5: 4, 7: 16, 8: 8}[kind])[-8:]
                self.texts.append(stream.read(int.from_bytes(count, "little")).decode())
        return self


@contextmanager
def connected(address):
    with socket.create_connection(address, PATIENCE) as client, client.makefile("rb") as stream:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield client, stream


def talk(address, *parts, then_shut=False):
    """Send everything, and only then read."""
    with connected(address) as (client, stream):
        for part in parts:
            client.sendall(part)
        if then_shut:
            client.shutdown(socket.SHUT_WR)
        return Reply().read(stream)


@contextmanager
def serving(preset="zero-filled", overrides=None, *, preview=False, folder=None, limits=None, **options):
    offer = Offer(Choice(load_settings(preset, overrides), preview), folder, limits or Limits())
    server = Server("127.0.0.1", 0, offer, **options)
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        yield server.address
    finally:
        server.stop()
        thread.join(PATIENCE)
        assert not thread.is_alive()


@contextmanager
def running(command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_line(process, pattern):
    seen = []
    for line in process.stderr:
        seen.append(line)
        if match := re.search(pattern, line):
            return match
    raise AssertionError("".join(seen))


@contextmanager
def serve_command(*arguments):
    with running([*CLI, "serve", "--port", 0, *arguments], stderr=subprocess.PIPE, text=True) as process:
        yield process, ("127.0.0.1", int(wait_for_line(process, r"listening on 127\.0\.0\.1 port (\d+)")[1]))


@contextmanager
def launched(**options):
    """Do as Gadgetron does for the shipped chain: listen, and start the gadgetron package's launcher."""
    execute = ElementTree.parse(CHAINS / "cdl_lambda.xml").find("stream/external/execute")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE)
        command = [sys.executable, "-m", "gadgetron", listener.getsockname()[1], *map(execute.get, ("name", "target"))]
        with running(command, stdout=subprocess.PIPE, **options) as process, listener.accept()[0] as gadget:
            gadget.settimeout(PATIENCE)
            with gadget.makefile("rb") as stream:
                yield gadget, stream
            assert process.communicate(timeout=PATIENCE)[0] == b""


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stored_images(path, series=1):
    dataset = ismrmrd.Dataset(str(path), "dataset", create_if_needed=False)
    try:
        name = f"image_{series}"
        return [dataset.read_image(name, index) for index in range(dataset.number_of_images(name))]
    finally:
        dataset.close()


def stored_pixels(path, series=1):
    return np.stack([image.data[0, 0] for image in stored_images(path, series)])
