import errno
import os
import shutil
import signal
import subprocess
import sys
from contextlib import closing

import mrd_peers as peers
import numpy as np
import pytest
from mrd_peers import KSPACE, SCAN
from raw_files import ifft, write_clean

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.transports.watcher import folder_watcher as watcher_module
from cdl_lambda.gadgets.transports.watcher.finished_scans import FILE_NAME, FinishedScans
from cdl_lambda.gadgets.transports.watcher.folder_watcher import Watcher


class Bench:
    """A watched folder, with a clock that moves only when told."""

    def __init__(self, folder):
        self.source, self.target, self.now, self.replayed = folder, folder / "images", 0, []
        self.watcher = self.start()

    def start(self):
        options = {"suffix": ".npy", "patterns": ("*.mrd", "*.h5", "*.npy"), "settle_seconds": 3}
        return Watcher(self.source, self.target, load_settings("zero-filled"), clock=lambda: self.now, **options)

    def restart(self):
        self.watcher.close()
        self.watcher = self.start()

    def wait(self, seconds=10):
        self.watcher.poll()
        self.now += seconds
        self.watcher.poll()
        return sorted(self.target.rglob("*.npy"))


@pytest.fixture
def bench(tmp_path, monkeypatch):
    bench, replay = Bench(tmp_path), watcher_module.replay

    def counted(source, *arguments, **options):
        bench.replayed.append(source.name)
        replay(source, *arguments, **options)

    monkeypatch.setattr(watcher_module, "replay", counted)
    yield bench
    bench.watcher.close()


def test_each_file_once_also_across_restarts_touches_and_moved_outputs(bench):
    for name in ("a", "b"):
        (bench.source / name).mkdir()
        write_clean(bench.source / name / "data.mrd", KSPACE)
    write_clean(bench.source / ".hidden.h5", KSPACE)
    (bench.source / "notes.txt").write_text("no scan")
    assert bench.wait(1) == []
    outputs = bench.wait()
    assert [output.parent.name for output in outputs] == ["a", "b"]
    np.testing.assert_allclose(np.load(outputs[0]), ifft(KSPACE[:, 0, 0]), atol=1e-5)
    bench.wait()
    outputs[0].unlink()
    os.utime(bench.source / "a" / "data.mrd", (1, 1))
    bench.restart()
    assert bench.wait() == outputs[1:]
    assert bench.replayed == ["data.mrd"] * 2


def test_a_new_scan_under_an_old_name_replaces_nothing(bench):
    for factor in (1, 2):
        (bench.source / "scan.h5").unlink(missing_ok=True)
        os.utime(write_clean(bench.source / "scan.h5", factor * KSPACE), (factor, factor))
        outputs = bench.wait()
    low, high = sorted(np.abs(np.load(output)).max() for output in outputs)
    assert high == pytest.approx(2 * low)


def test_a_crash_between_the_output_and_its_record(bench):
    write_clean(bench.source / "scan.h5", KSPACE)
    bench.wait()
    bench.watcher.close()
    (bench.target / FILE_NAME).unlink()
    bench.restart()
    assert len(bench.wait()) == len(bench.replayed) == 1


@pytest.mark.parametrize("kind", ["hdf5", "stream"])
def test_a_copy_that_stalls_half_way_is_waited_for(bench, tmp_path_factory, kind, caplog):
    whole = SCAN if kind == "stream" else write_clean(tmp_path_factory.mktemp("x") / "a.h5", KSPACE).read_bytes()
    (bench.source / "scan.mrd").write_bytes(whole[: len(whole) * 3 // 4])
    bench.wait(1000)
    assert not bench.replayed and "still open or cut off" in caplog.text
    (bench.source / "scan.mrd").write_bytes(whole)
    assert len(bench.wait()) == 1


def test_a_file_that_the_console_holds_open_is_waited_for(bench):
    path = write_clean(bench.source / "scan.h5", KSPACE)
    holder = "import h5py, sys; f = h5py.File(sys.argv[1], 'a'); print(flush=True); sys.stdin.read(); f.close()"
    with peers.running([sys.executable, "-c", holder, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as console:
        console.stdout.readline()
        bench.wait()
        assert not bench.replayed
        console.communicate(timeout=peers.PATIENCE)
    assert len(bench.wait()) == 1


def test_a_bad_file_is_reported_once_stops_nothing_and_is_tried_after_a_restart(bench, caplog):
    (bench.source / "bad.h5").write_text("not a scan")
    write_clean(bench.source / "good.h5", KSPACE)
    bench.wait()
    assert len(bench.wait(1000)) == 1 and caplog.text.count("bad.h5") == 1
    bench.restart()
    bench.wait()
    assert sorted(bench.replayed) == ["bad.h5", "bad.h5", "good.h5"]


def test_a_full_disk_is_tried_again(bench, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_clean(bench.source / "scan.h5", KSPACE)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert bench.wait() == []
    assert len(bench.wait(100)) == 1


def test_two_watchers_cannot_share_an_output_folder(bench):
    with pytest.raises(InputError, match="another watcher"):
        bench.start()


def test_the_output_folder_cannot_be_the_watched_one(bench):
    bench.target = bench.source
    with pytest.raises(InputError, match="watched folder"):
        bench.start()


def test_the_command(tmp_path):
    (tmp_path / "in").mkdir()
    command = [*peers.CLI, "watch", tmp_path / "in", "-o", tmp_path / "out", "--config", "zero-filled", "--settle", 0]
    with peers.running([*command, "--format", "nii.gz"], stderr=subprocess.PIPE, text=True) as process:
        peers.wait_for_line(process, "watching")
        shutil.move(write_clean(tmp_path / "scan.h5", KSPACE), tmp_path / "in")
        peers.wait_for_line(process, "wrote")
        process.send_signal(signal.SIGTERM)
        assert process.wait(peers.PATIENCE) == 0
    assert len(list((tmp_path / "out").glob("scan-*.nii.gz"))) == 1
    status = (tmp_path / "in" / "scan.h5").stat()
    with closing(FinishedScans(tmp_path / "out")) as ledger:
        assert ledger.has_stamp(b"scan.h5", (status.st_size, status.st_mtime_ns))
