"""What --help promises, and the flags that the commands share."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer.main
from mrd_peers import KSPACE, serving, stored_pixels
from output_images import read_provenance
from raw_files import ifft, write_clean

from cdl_lambda.cli.main import app, run
from cdl_lambda.cli.options import IMAGE_FORMATS
from cdl_lambda.config.catalogue import shipped
from cdl_lambda.config.loader import load_settings
from cdl_lambda.config.settings import Settings
from cdl_lambda.config.validation import flatten
from cdl_lambda.gadgets.transports.stream import delivery
from cdl_lambda.gadgets.writers.writing import WRITERS
from cdl_lambda.training.dictionary_learning import DictionarySpec

COMMANDS = typer.main.get_command(app).commands
FLAGS = "--model guided --dictionary k16-9 --upsample 1 --strength 0.5 --keep-noise 0.25 --keep-filters 8 --no-adapt"
FLAGS += " --lambda-maps 2 --set iterations=2 --set adapt=true --set strength=3"
CHOSEN = {"model": "guided", "dictionary": "k16-9", "upsample": 1, "strength": 0.5, "keep_noise": 0.25}
CHOSEN |= {"keep_filters": 8, "adapt": False, "lambda_maps": 2, "iterations": 2}


@pytest.fixture
def printed(capsys):
    def printed(*arguments):
        assert run(arguments) == 0
        return capsys.readouterr().out

    return printed


def entry(page, flag):
    """What the page says of one flag, on one line."""
    return " ".join(re.search(rf"^  {flag} (.*?)^  -", page, re.MULTILINE | re.DOTALL)[1].split())


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_examples_that_parse_and_no_python_types(name, printed):
    page = printed(name, "--help")
    assert not re.findall(r"<(?!connect)\w.*?>|[<>]=|None|\{", page)
    examples = re.findall(rf"^    cdl-lambda {name}\b(.*)", page, re.MULTILINE)
    assert examples
    for example in examples:
        COMMANDS[name].make_context(name, shlex.split(example))
    assert ("docs/" in page) == ("--set " in page)
    assert all((Path(__file__).parents[2] / path).is_file() for path in re.findall(r"docs/[\w/]+\.md", page))


def test_help_states_the_true_defaults_and_choices(printed):
    page, usual = printed("recon", "--help"), load_settings()
    for key in ("upsample", "strength", "keep_noise", "keep_filters", "lambda_maps"):
        assert f"[default: {getattr(usual, key):g}" in entry(page, "--" + key.replace("_", "-"))
    assert entry(page, "--upsample").endswith("1 to 4]")
    assert all(name in entry(page, "--config").replace("- ", "-") for name in shipped("presets"))
    assert {f".{name}" for name in IMAGE_FORMATS.split(", ")} | {".html"} == set(WRITERS)
    assert "default: the server's" in entry(printed("send", "--help"), "--strength")
    page = printed("learn-dictionary", "--help")
    for key in ("filters", "kernel"):
        assert f"[default: {getattr(DictionarySpec(), key)}]" in entry(page, f"--{key}")


def test_the_listed_settings_are_all_and_their_defaults_can_be_typed_back(printed):
    listed = dict(re.findall(r"^([a-z][\w.]*)(?: = (.*))?$", printed("list", "--settings"), re.MULTILINE))
    assert list(listed) == list(flatten(Settings().model_dump(), Settings))
    typed = {key: value for key, value in listed.items() if value}
    assert "iterations" in typed
    assert load_settings("fast", typed).model_dump() == load_settings().model_dump()


@pytest.mark.parametrize("command", ["serve --port 0", "watch in -o out"])
def test_serve_and_watch_start_with_the_flags_of_recon(command, tmp_path, monkeypatch):
    started = []

    def stop_at_warm_up(settings):
        started.append(settings)
        raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    monkeypatch.setattr(delivery, "warm_up", stop_at_warm_up)
    for name in ("start_logging", "stop_on_signal"):
        monkeypatch.setattr(f"cdl_lambda.cli.{command.split()[0]}.{name}", lambda *_: None)
    assert run(f"{command} {FLAGS}".split()) == 130
    assert started[0].model_dump(include=set(CHOSEN)) == CHOSEN


def test_send_and_recon_make_the_same_of_the_same_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_clean(Path("raw.h5"), KSPACE)
    with serving("default") as (_, port):
        assert run(f"send raw.h5 -o sent.mrd --port {port} {FLAGS}".split()) == 0
    assert run(f"recon raw.h5 -o here.mrd {FLAGS}".split()) == 0
    np.testing.assert_array_equal(stored_pixels(Path("sent.mrd")), stored_pixels(Path("here.mrd")))
    assert json.loads(read_provenance(Path("sent.mrd"))["settings"]).items() >= CHOSEN.items()


def test_send_joins_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_clean(Path("a.h5"), KSPACE)
    write_clean(Path("b.h5"), 3 * KSPACE)
    with serving() as (_, port):
        command = f"send a.h5 b.h5 -o out.mrd --port {port} --config zero-filled".split()
        assert run(command) == 1 and "input.join" in capsys.readouterr().err
        assert run([*command, "--join", "averages"]) == 0
    np.testing.assert_allclose(stored_pixels(Path("out.mrd")), 2 * abs(ifft(KSPACE[:, 0, 0])), atol=1e-4)


def test_watch_refuses_at_once_a_format_that_cannot_hold_the_maps(tmp_path, capsys):
    assert run(["watch", str(tmp_path), "-o", str(tmp_path / "out"), "--format", "nii", "--lambda-maps", "2"]) == 1
    assert "cannot hold" in capsys.readouterr().err
