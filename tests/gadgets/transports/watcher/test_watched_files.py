"""The folders of the consoles, watched with no options."""

import logging
from contextlib import closing

import h5py
import numpy as np
import pytest
from bent_scans import Bent, write_map
from console_files import (
    SPACE,
    head,
    marge_variables,
    noisy,
    write_mat,
    write_mr_solutions,
    write_nexus_lines,
    write_nexus_notes,
    write_npy,
    write_prospa,
)
from raw_files import fft, ifft, phantom_kspace, write_clean

from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets import replay
from cdl_lambda.gadgets.transports.watcher.folder_watcher import Watcher

KSPACE = noisy(fft(head(), SPACE))


@pytest.fixture
def watch(tmp_path, caplog):
    """Polls twice, and gives the images by the path of their scan."""
    caplog.set_level(logging.INFO)

    def outputs(patterns=None, **overrides):
        settings = load_settings("zero-filled", overrides)
        options = {"suffix": ".npy", "patterns": patterns, "settle_seconds": 0}
        with closing(Watcher(tmp_path, tmp_path / "out", settings, **options)) as watcher:
            watcher.poll()
            watcher.poll()
        paths = sorted((tmp_path / "out").rglob("*.npy"), key=lambda path: path.stat().st_mtime_ns)
        return {path.relative_to(tmp_path / "out").as_posix()[:-13]: np.load(path) for path in paths}

    return outputs


def test_each_scan_of_each_console_once(tmp_path, watch, caplog):
    for name in ("mat", "kea", "both"):
        (tmp_path / name).mkdir()
    for name in ("raw_data.1.mat", "temp.mat"):
        write_mat(tmp_path / "mat" / name, marge_variables(KSPACE[None].astype(complex), 12))
    write_mat(tmp_path / "mat/larmor.mat", {"seqName": "Larmor", "input_keys": ["nScans"]})
    write_nexus_notes(tmp_path / "nexus", encoding_dim="40 32 12")
    for name in ("kspace", "raw_data", "image"):
        write_npy(tmp_path / f"nexus/{name}.npy", KSPACE)
    write_prospa(tmp_path / "kea/data.3d", KSPACE)
    write_prospa(tmp_path / "kea/trajectory.2d", KSPACE[0])
    write_mr_solutions(tmp_path / "scan.MRD", KSPACE)
    np.savez(tmp_path / "archive.npz", KSPACE)
    write_clean(tmp_path / "both/scan.h5", phantom_kspace())
    write_npy(tmp_path / "both/scan.npy", KSPACE)
    images = watch()
    assert images.pop("both/scan").shape == (1, 20, 24)
    assert sorted(images) == ["archive", "kea/data", "mat/raw_data.1", "nexus/kspace", "scan"]
    for image in images.values():
        np.testing.assert_allclose(image, ifft(KSPACE, SPACE), atol=1e-5)
    assert max(record.levelno for record in caplog.records) == logging.INFO
    assert caplog.text.count("temp.mat: skipped") == caplog.text.count("larmor.mat: skipped") == 1


@pytest.mark.parametrize("patterns", [None, ["*.mrd", "*.h5", "*.npy"]])
def test_a_current_nexus_folder_gives_its_scan_or_a_warning(tmp_path, watch, caplog, patterns):
    for name in ("mrd", "array", "bare", "old", "other"):
        write_nexus_notes(tmp_path / name, encoding_dim="40 32 12")
        if name != "old":
            write_nexus_lines(tmp_path / name, KSPACE[0])
    write_clean(tmp_path / "mrd/data.mrd", KSPACE[None, None])
    write_npy(tmp_path / "array/kspace.npy", np.stack([KSPACE, KSPACE]))
    write_npy(tmp_path / "old/raw_data.npy", KSPACE.reshape(1, 1, -1, 40))
    write_npy(tmp_path / "other/flip_angles.npy", np.ones(5))
    images = watch(patterns)
    assert sorted(images) == ["array/kspace", "mrd/data"]
    for image in images.values():
        np.testing.assert_allclose(image, ifft(KSPACE, SPACE), atol=1e-5)
    warnings = sorted(record.message for record in caplog.records if record.levelno > logging.INFO)
    assert [warning.split(":")[0] for warning in warnings] == [
        "bare/rx_data.h5",
        "old/raw_data.npy",
        "other/rx_data.h5",
    ]
    assert all("save_ismrmrd" in warning for warning in warnings)


def test_a_file_that_is_no_scan_hides_no_scan(tmp_path, watch):
    write_npy(tmp_path / "scan.npy", KSPACE)
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["temperatures"] = np.ones(5)
    assert list(watch()) == ["scan"]


def test_a_field_map_corrects_the_scans(tmp_path, tmp_path_factory, watch):
    slope = (9, -7, 0)
    scan = Bent((40, 32, 1), (180, 160, 5), field=lambda places: places @ slope)
    field_map = write_map(tmp_path_factory.mktemp("site") / "magnet.yaml", slope)
    scan.write_mrd(tmp_path / "first.mrd")
    assert scan.error(watch(field_map=str(field_map))["first"]) < 0.04
    write_map(field_map)
    scan.write_mrd(tmp_path / "second.mrd")
    assert scan.error(watch(field_map=str(field_map))["second"]) > 0.2


def test_scans_that_the_pattern_leaves_out_are_named_once(tmp_path, watch, caplog):
    for name in ("a.mat", "b.mat", "temp.mat"):
        write_mat(tmp_path / name, marge_variables(KSPACE[None].astype(complex), 12))
    (tmp_path / "notes.txt").write_text(99 * "no scan")
    assert watch(["*.mrd"]) == {}
    (warning,) = caplog.messages
    assert "a.mat" in warning and "--pattern '*.mat'" in warning
    assert sorted(watch(["*.mat"])) == ["a", "b"]
    write_mr_solutions(tmp_path / "scan.raw", KSPACE)
    assert sorted(watch()) == ["a", "b"] and "--pattern '*.raw'" in caplog.text


@pytest.mark.parametrize("name", ["scan{}.npy", "repeat-{}/kspace.npy"])
def test_numbered_files_or_folders_are_joined(tmp_path, watch, name):
    write_npy(tmp_path / "other.npy", KSPACE)
    for count in (1, 2, 3):
        write_npy(tmp_path / name.format(count), count * KSPACE)
        if count > 1:
            images = watch(**{"input.join": "averages"})
            assert sorted(images) == ["other", name.format(1)[:-4]]
            np.testing.assert_allclose(images[name.format(1)[:-4]], (count + 1) / 2 * images["other"], atol=1e-5)


def test_a_file_that_is_cut_off_is_waited_for(tmp_path, watch, caplog):
    whole = write_mr_solutions(tmp_path / "scan.mrd", KSPACE).read_bytes()
    (tmp_path / "scan.mrd").write_bytes(whole[:-100])
    assert watch() == {} and caplog.text.count("waiting, because the file is truncated") == 1
    (tmp_path / "scan.mrd").write_bytes(whole)
    assert list(watch()) == ["scan"]


def test_an_output_never_bears_the_name_of_another_content(tmp_path, watch, monkeypatch):
    path, read_scan, changes = write_npy(tmp_path / "scan.npy", KSPACE), replay.read_scan, [KSPACE[:, 1:]]

    def replaced_first(*arguments):
        if changes:
            write_npy(path, changes.pop())
        return read_scan(*arguments)

    monkeypatch.setattr(replay, "read_scan", replaced_first)
    assert watch()["scan"].shape == (12, 31, 40)
    assert len(list((tmp_path / "out").glob("*.npy"))) == 1
