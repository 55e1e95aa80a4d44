"""The echo shift of a pair, from the notes in Nexus's folders."""

import numpy as np
import pytest
from bent_scans import Bent
from console_files import write_nexus_notes, write_npy
from mrd_peers import serving, stored_pixels

from cdl_lambda.cli.main import run

SCAN = Bent()
PAIR = SCAN.pair(300)
DEFINITIONS = {"encoding_dim": "40 32 12", "FOV": "0.18 0.16 0.144", "ro_bandwidth": 10_000}


def error_of(tmp_path, *words):
    output = tmp_path / "out.npy"
    code = run(["recon", *map(str, words), "--join", "shifted", "--config", "zero-filled", "-o", str(output)])
    return None if code else SCAN.error(np.load(output))


def two_folders(tmp_path, shifts, is_mrd=False):
    for name, kspace, shift in zip("ab", PAIR, shifts, strict=True):
        write_nexus_notes(tmp_path / name, {"info": {"sequence_parameter": {"echo_shift": shift}}}, **DEFINITIONS)
        if is_mrd:
            SCAN.write_mrd(tmp_path / name / "data.mrd", kspace)
        else:
            write_npy(tmp_path / name / "kspace.npy", kspace)
    return tmp_path / "a", tmp_path / "b"


def test_both_scans_in_one_folder(tmp_path, capsys):
    write_nexus_notes(tmp_path / "scan", {"info": {"echo_shift": 300e-6}}, **DEFINITIONS)
    others = {"trajectory": np.ones((9, 2)), "image": PAIR[0], "raw_data": PAIR[0].reshape(1, 1, -1, 40)}
    for name, array in ({"kspace_unshifted": PAIR[0], "kspace_shifted": PAIR[1]} | others).items():
        write_npy(tmp_path / "scan" / f"{name}.npy", array)
    assert error_of(tmp_path, tmp_path / "scan") < 0.04
    assert "echo shift of 300 µs" in capsys.readouterr().err


@pytest.mark.parametrize("is_mrd", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_a_folder_for_each_scan_in_either_order(tmp_path, order, is_mrd):
    assert error_of(tmp_path, *two_folders(tmp_path, (0, 300e-6), is_mrd)[::order]) < 0.04


@pytest.mark.parametrize("is_mrd", [False, True])
def test_send_carries_the_shift(tmp_path, is_mrd):
    folders, output = two_folders(tmp_path, (0, 300e-6), is_mrd), tmp_path / "out.h5"
    with serving("zero-filled") as (_, port):
        assert run(["send", *map(str, folders), "--join", "shifted", "--port", str(port), "-o", str(output)]) == 0
    assert SCAN.error(stored_pixels(output).squeeze()) < 0.04


def test_the_setting_wins(tmp_path):
    assert error_of(tmp_path, *two_folders(tmp_path, (0, 900e-6)), "--set", "input.echo_shift_us=300") < 0.04


@pytest.mark.parametrize("shifts", [(3e-4, 3e-4), (None, "long"), (0, 300), (0, float("nan"))])
def test_notes_that_give_no_shift_ask_for_the_setting(tmp_path, capsys, shifts):
    assert error_of(tmp_path, *two_folders(tmp_path, shifts)) is None
    assert "set input.echo_shift_us" in capsys.readouterr().err
