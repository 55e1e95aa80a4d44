import os
import subprocess
import sys
from importlib.metadata import version

import pytest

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


def python(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, timeout=300, env={**os.environ, **environment})


def test_help_list_and_early_errors_do_not_import_torch():
    result = python(EVERY_HELP)
    assert result.returncode == 0, result.stderr.decode()


def test_help_works_in_a_windows_code_page():
    result = python("from cdl_lambda.cli.main import main; main()", "--help", PYTHONIOENCODING="cp1252")
    assert (result.returncode, result.stderr) == (0, b"")
    assert b"recon" in result.stdout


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
