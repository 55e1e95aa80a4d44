"""A server's own field map."""

import mrd_peers as peers
import numpy as np
import pytest
from bent_scans import Bent, write_map
from mrd_peers import CLOSE, Reply, connected, serving, stored_pixels, talk
from raw_files import clean_xml, make_lines, stream_bytes

from cdl_lambda.cli.main import run
from cdl_lambda.gadgets.recon.plane_solver import PlaneSolver
from cdl_lambda.gadgets.transports.stream.outbox import Role

SLOPE = (9, -7, 0)
SCAN = Bent((40, 32, 1), (180, 160, 5), field=lambda places: places @ SLOPE)
STREAM = stream_bytes(*SCAN.mrd())


@pytest.fixture
def own(tmp_path):
    return {"field_map": str(write_map(tmp_path / "magnet.yaml", SLOPE))}


def is_corrected(reply, role=Role.RESULT):
    return SCAN.error(reply.pixels(role.value[0]).reshape(1, *reply.images[0].data.shape[-2:])) < 0.04


def test_results_previews_and_fallbacks_move_alike(own, monkeypatch):
    with serving("fast", own, preview=True) as address:
        reply = talk(address, STREAM)
        assert is_corrected(reply) and is_corrected(reply, Role.PREVIEW)
        monkeypatch.setattr(PlaneSolver, "drafts", lambda *arguments: 1 / 0)
        assert is_corrected(talk(address, STREAM), Role.FALLBACK)


def test_a_replaced_map_is_read_again(own, tmp_path):
    with serving("zero-filled", own) as address:
        assert is_corrected(talk(address, STREAM))
        write_map(tmp_path / "magnet.yaml")
        assert not is_corrected(talk(address, STREAM))
        (tmp_path / "magnet.yaml").write_text("broken")
        (error,) = talk(address, STREAM).errors
        assert "magnet.yaml" in error and str(tmp_path) not in error


def test_a_client_can_turn_it_off_and_name_no_path(own):
    with serving("zero-filled", own) as address:
        assert is_corrected(talk(address, peers.config_name("zero-filled"), STREAM))
        for off in ("none", False, None):
            assert not is_corrected(talk(address, peers.parameters(field_map=off), STREAM))
        for path in (own["field_map"], "magnet.yaml", ".", True):
            reply = talk(address, peers.parameters(field_map=path), STREAM)
            assert not reply.images and "only the server" in reply.errors[0]


def test_a_slice_goes_out_before_the_next_is_measured(own):
    kspace = np.stack([SCAN.kspace()[None]] * 2)
    xml, lines = clean_xml(kspace, fov=SCAN.extent), make_lines(kspace, sample_time_us=SCAN.dwell_us)
    with serving("zero-filled", own) as address, connected(address) as (client, stream):
        client.sendall(stream_bytes(xml, lines[:32], close=False))
        reply = Reply().read(stream, until=lambda reply: reply.images)
        assert is_corrected(reply)
        client.sendall(peers.acquisitions(lines[32:]) + CLOSE)
        assert len(reply.read(stream).images) == 2


def test_a_pair_can_be_sent(tmp_path):
    files = [str(SCAN.write_mrd(tmp_path / f"{index}.mrd", one)) for index, one in enumerate(SCAN.pair(300))]
    with serving() as (_, port):
        words = ["--join", "shifted", "--set", "input.echo_shift_us=300", "--port", str(port)]
        assert run(["send", *files, *words, "-o", str(tmp_path / "out.mrd")]) == 0
    assert SCAN.error(stored_pixels(tmp_path / "out.mrd").reshape(1, 32, 40)) < 0.04
