"""Scans that do not fit are refused, or get fewer workers, or wait for their turn."""

import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import mrd_peers as peers
import numpy as np
import pytest
import torch
from mrd_peers import PATIENCE, SCAN, serving, talk, wait_until
from raw_files import clean_xml, complex_noise, make_lines, phantom_kspace
from scenes import as_kspace

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings
from cdl_lambda.config.settings import Settings
from cdl_lambda.core.model import Reconstruction
from cdl_lambda.core.noise.estimate import estimate_noise
from cdl_lambda.gadgets.memory import ledger
from cdl_lambda.gadgets.memory.admission import within_memory
from cdl_lambda.gadgets.memory.estimate import PROGRAM, Solver, need_of
from cdl_lambda.gadgets.messages import Geometry, KSpace
from cdl_lambda.gadgets.recon import cdl_gadget
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget
from cdl_lambda.gadgets.recon.plane_solver import PlaneSolver

MB, GB = 2**20, 2**30
LARGE = phantom_kspace(1, 128, 128, noise=0.1)


def of_size(*shape):
    """Takes no memory."""
    data, averages = np.broadcast_to(np.complex64(1), shape), np.broadcast_to(np.float32(1), shape[1:])
    return KSpace(data, averages, Geometry((200, 200, 5)))


def peak(kspace, preset="default", explain=False, **overrides):
    settings = load_settings(preset, overrides)
    need = need_of(kspace, settings, Solver.at_least(settings), explain)
    return need.peak(need.data + need.images, 1)


def set_free(monkeypatch, count):
    monkeypatch.setattr(ledger, "free_bytes", lambda: count)


@pytest.fixture
def solves(monkeypatch):
    """The solver is replaced. This list gets the number of solves that are running whenever one starts."""
    running, counts = [], []

    def solve(self, planes, posed, filters, workspace):
        running.append(None)
        counts.append(len(running))
        time.sleep(0.05)
        running.pop()
        return [Reconstruction(torch.ones((1, *(2 * size for size in planes.mask.shape)), dtype=torch.complex64))]

    monkeypatch.setattr(PlaneSolver, "_solve", solve)
    return counts


@pytest.mark.parametrize("preset", ["default", "fast", "guided", "paper"])
def test_the_largest_slice_is_refused_with_the_figure(monkeypatch, preset):
    set_free(monkeypatch, 4 * GB)
    with pytest.raises(
        InputError, match=r"4096×2048, needs about \d+\.\d GB of memory, and 4\.\d GB is free.*zero-filled"
    ):
        list(within_memory([of_size(1, 1, 2048, 4096)], load_settings(preset), "images"))
    assert list(within_memory([of_size(1, 1, 2048, 4096)], load_settings("zero-filled"), "images"))


def test_the_refusal_comes_before_torch_loads(tmp_path):
    np.save(tmp_path / "scan.npy", LARGE[0, 0, 0])
    script = (
        "import sys\nfrom cdl_lambda.config.settings import Settings\nfrom cdl_lambda.gadgets.replay import replay\n"
        "try: replay('scan.npy', 'out.npy', Settings(memory_mb=100))\n"
        "except ValueError as error: print(error, 'torch' in sys.modules)"
    )
    said = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "memory_mb allows 100 MB" in said.stdout and said.stdout.split()[-1] == "False"


def test_the_estimate_follows_the_settings():
    plane, volume = of_size(1, 1, 512, 512), of_size(1, 40, 256, 256)
    usual = peak(plane)
    assert peak(plane, "zero-filled") < peak(plane, keep_filters=8) < usual and peak(plane, "fast") < usual
    assert usual < peak(plane, lambda_maps=2) < peak(plane, explain=True)
    assert min(peak(plane, adapt=True), peak(plane, upsample=4), peak(of_size(8, 1, 512, 512))) > usual
    assert peak(volume, solve_3d=False) < peak(volume) and peak(volume, "guided") < peak(volume)


def test_the_images_of_a_file_add_up_and_those_of_a_stream_leave():
    slices, settings = [of_size(1, 1, 128, 128)] * 600, Settings(method="zero-filled", upsample=4, memory_mb=1024)
    assert len(list(within_memory(slices, settings, "plain"))) == 600
    with pytest.raises(InputError, match="upsample=1"):
        list(within_memory(slices, settings, "images"))


def test_a_dictionary_whose_size_is_learnt_late_is_refused_by_the_gadget(tmp_path, solves):
    np.save(tmp_path / "many.npy", np.random.default_rng(0).normal(size=(1000, 3, 3)))
    settings, kspace = Settings(dictionary=str(tmp_path / "many.npy"), memory_mb=700), as_kspace(LARGE[0])
    assert list(within_memory([kspace], settings, "images"))
    with pytest.raises(InputError, match="keep_filters"):
        list(CdlGadget(settings)(kspace))
    assert not solves


def test_fewer_workers_are_used_where_that_fits(monkeypatch, solves):
    slices, notes, pools, pool = [as_kspace(LARGE[0])] * 4, [], [], cdl_gadget.worker_pool
    monkeypatch.setattr(cdl_gadget, "worker_pool", lambda count: pools.append(count) or pool(count))
    need = need_of(slices[0], Settings(), Solver.at_least(Settings()), False, 4)
    settings = Settings(workers=4, memory_mb=need.peak(4 * (need.data + need.images), 2) // MB + 1)
    assert len(list(CdlGadget(settings, notes.append).images(slices))) == 4
    assert pools == [2] and max(solves) <= 2 and "2 of 4 workers" in notes[0]


@pytest.mark.parametrize("more", [{}, {"adapt": True}, {"adjacent_slices": True}])
def test_a_server_gives_a_scan_that_is_too_large_the_figure_and_its_fallback(solves, more):
    large = peers.text(3, clean_xml(LARGE)) + peers.acquisitions(make_lines(LARGE)) + peers.CLOSE
    with serving("default", {"memory_mb": PROGRAM // MB + 15, "workers": 1}) as address:
        refused, small = talk(address, peers.text(2, peers.properties(**more)), large), talk(address, SCAN)
    assert len(refused.errors) == 1 and "needs about" in refused.errors[0] and len(refused.pixels(2001)) == 1
    assert not small.errors and len(small.pixels()) == len(solves) == 2


def test_scans_that_fit_only_one_at_a_time_take_turns(solves):
    large = peers.text(3, clean_xml(LARGE)) + peers.acquisitions(make_lines(LARGE)) + peers.CLOSE
    limit = peak(as_kspace(LARGE[0])) // MB + 2
    with serving("default", {"memory_mb": limit, "workers": 1}) as address, ThreadPoolExecutor(3) as clients:
        replies = list(clients.map(lambda _: talk(address, large), range(3)))
    assert [(reply.errors, len(reply.pixels())) for reply in replies] == [([], 1)] * 3 and solves == [1, 1, 1]


def test_an_allocation_failure_touches_only_its_own_scan(monkeypatch, solves):
    with serving("default") as address:
        with monkeypatch.context() as patch:
            patch.setattr(PlaneSolver, "_solve", lambda *_: torch.empty(2**60, dtype=torch.uint8))
            failed = talk(address, SCAN)
        after = talk(address, SCAN)
    assert failed.errors[0].strip().endswith("out of memory") and len(failed.pixels(2001)) == 2
    assert not after.errors and len(after.pixels()) == 2


def test_promises_share_what_is_free_and_a_large_one_is_not_overtaken(monkeypatch):
    set_free(monkeypatch, 10)
    book, order = ledger.Ledger(), []

    def ask(size):
        with book.promise(size, Settings()):
            order.append(size)

    large, small = (threading.Thread(target=ask, args=(size,), daemon=True) for size in (10, 1))
    with book.promise(6, Settings()):
        ask(4)
        assert book.free_once_idle() == 10  # though the promised memory has not been touched
        large.start()
        wait_until(book._next_in_line.locked)
        small.start()
        small.join(0.1)
        assert order == [4]
    small.join(PATIENCE)
    assert order == [4, 10, 1]


def test_the_noise_estimate_of_a_deep_slab_takes_few_copies(monkeypatch):
    monkeypatch.setattr("cdl_lambda.core.noise.estimate.ENOUGH_SAMPLES", 10_000)
    kspace = torch.from_numpy(complex_noise((200, 48, 48), 0).astype(np.complex64))
    tracemalloc.start()  # it sees numpy's arrays, and not the one copy that torch makes
    try:
        noise = estimate_noise(kspace, torch.ones(1, 48, 48))
        most = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert most < 2.5 * kspace.nbytes and float(noise.level.mean()) == pytest.approx(1, abs=0.03)
