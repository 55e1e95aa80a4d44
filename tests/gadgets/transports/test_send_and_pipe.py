import io
import json
import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager

import mrd_peers as peers
import nibabel
import numpy as np
import pytest
from mrd_peers import CLOSE, KSPACE, LINES, SCAN, XML, Reply, serving, stored_pixels
from raw_files import as_block, as_scan, ifft, write_clean

from cdl_lambda.cli.main import run
from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.transports.client.request import Request
from cdl_lambda.gadgets.transports.client.sending import line_times, scan_messages
from cdl_lambda.gadgets.transports.pipe import run_pipe

EXPECTED = np.abs(ifft(KSPACE[:, 0, 0]))


@pytest.fixture
def send(tmp_path):
    source = write_clean(tmp_path / "raw.h5", KSPACE)

    def send(address, output, *options):
        return run(["send", str(source), "-o", str(tmp_path / output), "--port", str(address[1]), *map(str, options)])

    return send


@contextmanager
def answering(answer):
    """A foreign server that reads one whole scan, and then says `answer`."""

    def serve():
        with listener.accept()[0] as client, client.makefile("rb") as stream:
            stream.read(1026 + 2)
            stream.read(int.from_bytes(stream.read(4), "little") + len(peers.acquisitions(LINES)) + 2)
            client.sendall(answer)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()


def test_send_passes_on_a_name_a_file_or_settings(send, tmp_path):
    (tmp_path / "a.xml").write_text(peers.properties(preset="zero-filled", upsample=3), encoding="utf-16")
    (tmp_path / "a.yaml").write_text("preset: zero-filled\nupsample: 3")
    ways = [["zero-filled", "--set", "upsample=3"], [tmp_path / "a.xml"], [tmp_path / "a.yaml"]]
    with serving() as address:
        for number, way in enumerate(ways):
            assert send(address, f"{number}.mrd", "--config", *way) == 0
            np.testing.assert_allclose(stored_pixels(tmp_path / f"{number}.mrd")[:, ::3, ::3], EXPECTED, atol=1e-5)


def test_send_writes_the_volume_that_recon_writes_and_no_preview(send, tmp_path):
    settings = ["--set", "iterations=2"]
    with serving("default", preview=True) as address:
        assert send(address, "sent.nii", *settings) == 0
    assert run(["recon", str(tmp_path / "raw.h5"), "-o", str(tmp_path / "replayed.nii"), *settings]) == 0
    sent, replayed = (nibabel.load(tmp_path / name) for name in ("sent.nii", "replayed.nii"))
    np.testing.assert_array_equal(sent.get_fdata(), replayed.get_fdata())
    np.testing.assert_allclose(sent.affine, replayed.affine, atol=1e-4)


def test_send_fails_on_our_servers_error_and_keeps_the_fallback(send, tmp_path, capsys):
    (tmp_path / "broken.npy").write_bytes(b"?")
    with serving("default", {"upsample": 1}, folder=tmp_path) as address:
        assert send(address, "none.mrd", "--dictionary", "absent") == 1
        assert "offers no dictionary" in capsys.readouterr().err and not (tmp_path / "none.mrd").exists()
        assert send(address, "fallback.mrd", "--dictionary", "broken") == 1
    np.testing.assert_allclose(stored_pixels(tmp_path / "fallback.mrd", 2001), EXPECTED, atol=1e-5)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (peers.image() + peers.text(5, "[Gadget] ERROR: bad") + CLOSE, "ERROR: bad"),
        (peers.image() + peers.image()[:99], "broke off"),
        (peers.image(), "broke off"),
        (CLOSE, "no images"),
    ],
    ids=["error text", "cut image", "no close", "nothing"],
)
def test_send_fails_with_a_foreign_server_and_keeps_its_images(send, tmp_path, capsys, answer, cause):
    with answering(answer) as address:
        assert send(address, "out.mrd") == 1
    assert cause in capsys.readouterr().err
    assert (tmp_path / "out.mrd").exists() == (answer != CLOSE)


def test_send_does_not_merge_foreign_images_with_the_same_counters(send, tmp_path, capsys):
    with answering(2 * peers.image() + CLOSE) as address:
        assert send(address, "out.npy") == 1
    assert "write .mrd" in capsys.readouterr().err


def test_send_without_a_server(send, capsys):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        assert send(reserved.getsockname(), "out.mrd") == 1
    assert "cannot connect" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [([0, 20_000, 620_000], [0, 0.02, 0.62]), ([2**32 - 5000, 5000], [0, 0.01]), ([100, 108, 348], [0, 0.02, 0.62])],
    ids=["microseconds", "wrapped", "ticks"],
)
def test_the_recorded_pace(stamps, seconds):
    heads = as_block([LINES[0].but(acquisition_time_stamp=stamp) for stamp in stamps]).heads
    np.testing.assert_allclose(line_times(heads, "recorded"), seconds)


@pytest.mark.parametrize("pace", ["recorded", "-1", "nan"])
def test_an_unusable_pace(pace):
    with pytest.raises(InputError, match="--pace"):
        line_times(as_block(LINES).heads, pace)


def test_paced_lines_are_never_early():
    start = time.monotonic()
    messages = list(scan_messages(as_scan(XML, LINES), Request("fast", {"dictionary": "knee"}), "5"))
    assert time.monotonic() - start >= 0.005 * (len(LINES) - 1)
    assert json.loads(messages[2].text) == {"parameters": {"dictionary": "knee"}}


def piped(data):
    sink = io.BytesIO()
    try:
        run_pipe(io.BytesIO(data), sink, load_settings("zero-filled"))
        error = None
    except InputError as raised:
        error = str(raised)
    return Reply().read(io.BytesIO(sink.getvalue())), error


def test_the_pipe_gives_header_images_and_close_and_ignores_a_saved_config():
    reply, error = piped(peers.config_name("paper") + SCAN)
    assert error is None and reply.kinds == [3, 1022, 1022, 4]
    assert "<matrixSize><x>20</x>" in reply.texts[0]
    np.testing.assert_allclose(reply.pixels(), EXPECTED, atol=1e-5)


@pytest.mark.parametrize(
    ("data", "kinds"), [(SCAN[:-200], [3, 1022, 1022]), (b"", []), (CLOSE, []), (b"\x89HDF\r\n", [])], ids=range(4)
)
def test_a_failed_pipe_has_no_close(data, kinds):
    reply, error = piped(data)
    assert error and reply.kinds == kinds


def test_the_pipe_streams_and_ctrl_c_ends_it_quietly():
    command = [*peers.CLI, "recon", "-", "-o", "-", "--config", "zero-filled", "--set", "input.orientation=LPS"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    # A shell's background jobs ignore SIGINT, and their children inherit that.
    with peers.running(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **pipes) as process:
        process.stdin.write(peers.text(3, XML) + peers.acquisitions(LINES[:16]))
        process.stdin.flush()
        assert Reply().read(process.stdout, until=lambda reply: reply.images).kinds == [3, 1022]
        process.send_signal(signal.SIGINT)
        assert process.wait(peers.PATIENCE) == 130
        assert process.stderr.read().strip() == b""
