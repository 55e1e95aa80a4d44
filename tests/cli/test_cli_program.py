import os
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
from output_images import SUFFIXES
from raw_files import complex_noise

from cdl_lambda.cli import listing
from cdl_lambda.cli.main import run
from cdl_lambda.config.catalogue import shipped
from cdl_lambda.config.errors import InputError

EVERY_HELP = """
import sys, typer.main
from cdl_lambda.cli.main import app, run
commands = typer.main.get_command(app).commands
assert "recon" in commands
for arguments in [[], ["--help"], ["--version"], *([name, "--help"] for name in commands)]:
    assert run(arguments) == 0, arguments
assert not {"torch", "numpy", "h5py"} & set(sys.modules)
assert run(["list"]) == 0
assert run(["recon", "absent.h5", "-o", "out.png"]) == 1
assert "torch" not in sys.modules
"""
FULL_DISK = """
import os, resource, sys
from cdl_lambda.cli.main import main
os.chdir(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
commands = [f"recon in.npy -o out{suffix} --config zero-filled" for suffix in sys.argv[2:]]
for command in [*commands, "simulate in.npy -o raw.mrd"]:
    sys.argv[1:] = command.split()
    try:
        main()
    except SystemExit as stop:
        assert stop.code == 1
"""
CYCLES = """
import gc, weakref
from cdl_lambda.cli import main
class Scan: pass
def serve():
    import numpy
    gc.collect()
    scan = Scan()
    scan.itself, watcher = scan, weakref.ref(scan)
    del scan
    gc.collect()
    return int(watcher() is not None or not gc.get_freeze_count())
main.run = serve
main.main()
"""


def python(code, *arguments, **environment):
    command = [sys.executable, "-B", "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, timeout=300, env={**os.environ, **environment})


def test_help_list_and_early_errors_do_not_import_torch():
    result = python(EVERY_HELP)
    assert result.returncode == 0, result.stderr.decode()


def test_help_works_in_a_windows_code_page():
    result = python("from cdl_lambda.cli.main import main; main()", "--help", PYTHONIOENCODING="cp1252")
    assert (result.returncode, result.stderr) == (0, b"")
    assert b"recon" in result.stdout


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
def test_a_full_disk_is_one_line_for_every_format_and_leaves_nothing(tmp_path):
    np.save(tmp_path / "in.npy", complex_noise((4, 96, 96)))
    result = python(FULL_DISK, str(tmp_path), *SUFFIXES)
    assert result.returncode == 0, result.stderr.decode()
    errors = [line for line in result.stderr.decode().splitlines() if not line.startswith("in.npy: ")]
    assert len(errors) == len(SUFFIXES) + 1
    assert all(line.startswith("error: ") and line.endswith("File too large") for line in errors)
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


def test_version(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out == f"cdl-lambda {version('cdl-lambda')}\n"


def test_list_describes_all_that_ships(capsys):
    assert run(["list"]) == 0
    entries = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines() if line.startswith(" ")]
    names = [name for kind in ("presets", "dictionaries", "models", "recipes") for name in shipped(kind)]
    assert [entry[0] for entry in entries] == names
    assert dict(entry for entry in entries if len(entry) == 2)["k64-11"] == "64 filters of up to 11×11"


def test_an_unknown_command_is_one_line(capsys):
    assert run(["reconn"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "reconn" in line


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (InputError("two\nlines"), "error: two lines"),
        (PermissionError(13, "Permission denied", "a.h5"), "error: a.h5: Permission denied"),
        (MemoryError(), "out of memory"),
        (RuntimeError("DefaultCPUAllocator: can't allocate memory: 8 bytes"), "error: out of memory"),
        (EOFError(), "ended early"),
        (ModuleNotFoundError(name="skimage.metrics"), "train extra"),
        (KeyError("x"), "unexpected KeyError"),
    ],
)
def test_any_failure_of_a_command_is_one_line(error, cause, capsys, monkeypatch):
    def fail(kind):
        raise error

    monkeypatch.setattr(listing, "shipped", fail)
    monkeypatch.delenv("CDL_LAMBDA_DEBUG", raising=False)
    assert run(["list"]) == 1
    (line,) = capsys.readouterr().err.strip().splitlines()
    assert cause in line


def test_the_traceback_is_there_on_request(capsys, monkeypatch):
    monkeypatch.setenv("CDL_LAMBDA_DEBUG", "1")
    assert run(["recon", "a.h5", "-o", "b.png", "--config", "absent"]) == 1
    assert "Traceback" in capsys.readouterr().err


def test_the_program_still_collects_its_own_garbage():
    result = python(CYCLES)
    assert result.returncode == 0, result.stderr.decode()
