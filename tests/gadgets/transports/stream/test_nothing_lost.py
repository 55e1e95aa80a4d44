import errno
import os
import signal
import socket
import threading

import mrd_peers as peers
import numpy as np
import pytest
import torch
from mrd_peers import CLOSE, KSPACE, LINES, SCAN, XML, Reply, connected, serve_command, serving, talk, wait_until
from raw_files import clean_xml, ifft, make_lines, phantom_kspace, stream_bytes

from cdl_lambda.config.loader import load_settings
from cdl_lambda.core.model import Reconstruction
from cdl_lambda.gadgets.recon.plane_solver import PlaneSolver
from cdl_lambda.gadgets.replay import replay
from cdl_lambda.gadgets.transports.stream import raw_saver

ZERO_FILLED = np.abs(ifft(KSPACE[:, 0, 0]))
QUICK = {"iterations": 2, "upsample": 1}
FIRST_SLICE = peers.text(3, XML) + peers.acquisitions(LINES[:16])


def replayed(folder):
    (saved,) = folder.iterdir()
    replay(saved, folder.parent / "replayed.npy", load_settings("zero-filled"))
    return np.abs(np.load(folder.parent / "replayed.npy"))


def saved_size(folder):
    return sum(file.stat().st_size for file in folder.glob("*"))


def test_the_saved_file_is_the_stream_and_is_private(tmp_path):
    sent = peers.config_name("default.xml") + SCAN
    with serving(save_raw=tmp_path) as address:
        talk(address, peers.config_name("x"), peers.query(b"gadgetron::version"), CLOSE)
        reply = talk(address, sent)
    (saved,) = tmp_path.iterdir()
    assert saved.read_bytes() == sent
    assert saved.stat().st_mode & 0o077 == 0
    assert saved.name in reply.texts[-1]


def test_a_dropped_client_can_be_replayed(tmp_path):
    with serving(save_raw=tmp_path / "raw") as address, connected(address) as (client, _):
        client.sendall(FIRST_SLICE + peers.acquisitions(LINES[16:17])[:100])
        client.shutdown(socket.SHUT_RDWR)
        wait_until(lambda: saved_size(tmp_path / "raw") == len(FIRST_SLICE))
    np.testing.assert_allclose(replayed(tmp_path / "raw"), ZERO_FILLED[:1], atol=1e-5)


def test_a_refused_scan_is_saved_whole_before_the_close(tmp_path):
    with serving(save_raw=tmp_path / "raw") as address, connected(address) as (client, stream):
        client.sendall(peers.config_name("nonsense") + FIRST_SLICE)
        reply = Reply().read(stream, until=lambda reply: reply.errors)
        client.sendall(peers.acquisitions(LINES[16:]) + peers.query(b"ignored") + CLOSE)
        reply.read(stream)
        assert reply.kinds == [5, 5, 4]
        np.testing.assert_allclose(replayed(tmp_path / "raw"), ZERO_FILLED, atol=1e-5)


def test_a_full_disk_is_reported_and_the_images_still_go_out(tmp_path, monkeypatch):
    class SmallDisk(raw_saver.FileIO):
        def write(self, data):
            if self.tell() > 3000:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return super().write(data[:100])

    monkeypatch.setattr(raw_saver, "FileIO", SmallDisk)
    with serving(overrides={"input.orientation": "LPS"}, save_raw=tmp_path) as address:
        reply = talk(address, SCAN)
    np.testing.assert_allclose(reply.pixels(), ZERO_FILLED, atol=1e-5)
    assert [line.startswith("WARNING") and "No space" in line for line in reply.texts] == [True]
    assert SCAN.startswith(next(tmp_path.iterdir()).read_bytes())


def out_of_memory(kspace):
    raise MemoryError


@pytest.mark.parametrize("failure", [out_of_memory, lambda kspace: torch.full_like(kspace, torch.nan)])
def test_a_failed_slice_gives_the_error_and_a_labelled_zero_filled_image(monkeypatch, failure):
    solve, failures = PlaneSolver._solve, [failure]

    def fail_once(self, planes, *rest):
        try:
            fail = failures.pop()
        except IndexError:
            return solve(self, planes, *rest)
        return [Reconstruction(fail(planes.kspace[0]))]

    monkeypatch.setattr(PlaneSolver, "_solve", fail_once)
    with serving("default", QUICK) as address:
        reply = talk(address, SCAN)
    by_series = {image.image_series_index: image for image in reply.images}
    assert len(reply.errors) == 1 and len(reply.images) == 2 and by_series.keys() == {1, 2001}
    fallback = by_series[2001]
    assert "FALLBACK" in fallback.meta["SeriesDescription"]
    assert '"method": "zero-filled"' in fallback.meta["CDL_LAMBDA_Provenance"]
    np.testing.assert_allclose(fallback.data[0, 0], ZERO_FILLED[fallback.slice], atol=1e-5)


def test_a_damaged_dictionary_gives_the_fallback(tmp_path):
    (tmp_path / "broken.npy").write_bytes(b"\x93NUMPY")
    with serving("default", QUICK, folder=tmp_path) as address:
        reply = talk(address, peers.config_name(":broken"), SCAN)
    assert "broken.npy" in reply.errors[0]
    np.testing.assert_allclose(reply.pixels(2001), ZERO_FILLED, atol=1e-5)


def test_reading_and_previews_go_on_while_the_reconstruction_is_busy(tmp_path, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(
        PlaneSolver,
        "_solve",
        lambda self, planes, *_: [Reconstruction(release.wait(peers.PATIENCE) * planes.kspace[0])],
    )
    kspace = phantom_kspace(2 * os.cpu_count() + 4, 16, 20)
    scan = stream_bytes(clean_xml(kspace), make_lines(kspace))
    with serving("default", QUICK, preview=True, save_raw=tmp_path) as address, connected(address) as (client, stream):
        client.sendall(scan)
        reply = Reply().read(stream, until=lambda reply: len(reply.images) == len(kspace))
        wait_until(lambda: saved_size(tmp_path) == len(scan))
        assert {image.image_series_index for image in reply.images} == {1001}
        release.set()
        assert len(reply.read(stream).pixels(1)) == len(kspace)


def test_after_kill_9_the_scan_can_be_replayed(tmp_path):
    with (
        serve_command("--config", "zero-filled", "--save-raw", tmp_path / "raw") as (process, address),
        connected(address) as (client, stream),
    ):
        client.sendall(FIRST_SLICE)
        Reply().read(stream, until=lambda reply: reply.images)
        process.kill()
        process.wait(peers.PATIENCE)
    np.testing.assert_allclose(replayed(tmp_path / "raw"), ZERO_FILLED[:1], atol=1e-5)


def test_sigterm_finishes_the_running_scan():
    with serve_command("--config", "zero-filled") as (process, address), connected(address) as (client, stream):
        client.sendall(FIRST_SLICE)
        reply = Reply().read(stream, until=lambda reply: reply.images)
        process.send_signal(signal.SIGTERM)
        peers.wait_for_line(process, "stopping")
        client.sendall(peers.acquisitions(LINES[16:]) + CLOSE)
        np.testing.assert_allclose(reply.read(stream).pixels(), ZERO_FILLED, atol=1e-5)
        assert reply.kinds[-1] == 4
        assert process.wait(peers.PATIENCE) == 0
