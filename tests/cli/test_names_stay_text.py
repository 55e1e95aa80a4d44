"""A file's name is shown as it is, and never acts as a formula, markup or a command to the terminal."""

import csv
import html
import json
import logging
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from matplotlib.figure import Figure
from raw_files import complex_noise, fft
from scenes import head

from cdl_lambda.cli.main import run
from cdl_lambda.cli.service import start_logging
from cdl_lambda.cli.step_progress import step_progress
from cdl_lambda.config.catalogue import locate
from cdl_lambda.training.evaluation.figures import save_lesion_plot, save_score_plots
from cdl_lambda.training.evaluation.tables import escaped, text_table, write_csv

NAMES = ["=cmd()", "<script>", "a$_$b", "_x_ [y](z) `w` &amp;|\\", "[red]{0}%s:smile:"]
STEERING, SPELLED = "a\x1b[2J\nb", "a\\x1b[2J\\nb"
MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])
KSPACE = fft(head(24)) + 0.1 * complex_noise((24, 24), 0)
needs_any_bytes = pytest.mark.skipif(sys.platform != "linux", reason="only there can a name hold any bytes")


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cells(path, column):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return [row[column] for row in csv.DictReader(file)]


@needs_any_bytes
def test_evaluate_keeps_them_text_in_its_tables():
    names = [*NAMES, STEERING, os.fsdecode(b"caf\xe9")]
    shown = [f"{name}.npy" for name in (*NAMES, SPELLED, "caf\\udce9")]
    for name in names:
        np.save(name, KSPACE)
    Path("images").mkdir()
    np.save("images/a$_$b.npy", abs(head(48, 0.4)))
    scans = [word for name in names for word in ("--scan", f"{name}.npy")]
    options = ["-o", "out", "--size", "32", "--method", "@$_$<b>=zero-filled"]
    assert run(["evaluate", "images/a$_$b.npy", *scans, *options]) == 0
    assert cells("out/scans.csv", "scan") == [f"'{shown[0]}", *shown[1:]]
    assert cells("out/scores.csv", "method") == ["'@$_$<b>"]
    page = MARKDOWN.render(Path("out/summary.md").read_text("utf-8"))
    assert all(f"<th>{html.escape(name)}</th>" in page for name in shown)
    assert "<h2>a$_$b.npy, " in page and "<td>@$_$&lt;b&gt;</td>" in page


@given(st.text("ab_*`[]()<>&;|\\#~!$-", min_size=1, max_size=12))
def test_markdown_shows_any_name_as_it_is(name):
    assert f"<td>{html.escape(name)}</td>" in MARKDOWN.render(text_table([{"a": name}]))
    assert MARKDOWN.render(f"## {escaped(name)}") == f"<h2>{html.escape(name)}</h2>\n"


def test_only_text_gets_an_apostrophe():
    write_csv(Path("a.csv"), [{"a": value} for value in ("-1+1", " +a", "a;=b", "a-b", -1.5)])
    assert cells("a.csv", "a") == ["'-1+1", "' +a", "a;'=b", "a-b", "-1.5"]


def test_legends_show_every_name(monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda figure, path: (figures.append(figure), save(figure, path)))
    numbers = dict.fromkeys(("noise", "ssim", "psnr", "mse", "blur", "contrast", "diameter", "kept"), 1.0)
    rows = [{"set": name, "method": name, **numbers} for name in NAMES[2:4]]
    save_score_plots(Path("scores.png"), rows)
    save_lesion_plot(Path("lesions.png"), rows)
    for legend in (figures[0].axes[0].get_legend(), figures[1].legends[0]):
        assert [text.get_text() for text in legend.get_texts()] == NAMES[2:4]


@needs_any_bytes
def test_recon_keeps_them_text_in_every_format(capsys):
    name, shown = "".join(NAMES) + STEERING + os.fsdecode(b"\xe9"), "".join(NAMES) + SPELLED + "\\udce9"
    np.save(name, KSPACE)
    shutil.copyfile(locate("models", "fast"), model := f"{name[:-1]}.safetensors")
    options = ["--config", "fast", "--model", model, "--set", "iterations=1"]
    for extension in ("html", "dcm", "mrd", "nii", "png"):
        assert run(["recon", f"{name}.npy", "-o", f"out.{extension}", *options]) == 0
    assert run(["inspect", f"{name}.npy"]) == 0
    said = "".join(capsys.readouterr())
    assert f"{shown}.npy: " in said and "\x1b" not in said
    page = Path("out.html").read_text("utf-8")
    assert f"<h1>{html.escape(shown)}.npy</h1>" in page and page.count("<script>") == 1
    assert name[:-1] in json.loads(pydicom.dcmread("out.dcm/01-0001.dcm").ImageComments)["model"]


def test_the_console_of_training_reads_no_markup(capsys):
    step_progress().console.print(NAMES[-1])
    assert capsys.readouterr().err == f"{NAMES[-1]}\n"


def test_a_log_entry_stays_one_line(monkeypatch, capsys):
    log = logging.getLogger("cdl_lambda")
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(log, "setLevel", lambda level: None)
    start_logging()
    log.warning("%s: failed", STEERING)
    assert capsys.readouterr().err.endswith(f" WARNING {SPELLED}: failed\n")
