"""The manual against the code: its size, its links, its lists, and the commands that it shows."""

import re
import shlex
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest
import typer
import yaml

from cdl_lambda.cli.main import app
from cdl_lambda.cli.options import parse_assignments
from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.config.loader import load_settings
from cdl_lambda.config.output_settings import OutputSettings
from cdl_lambda.config.settings import Settings
from cdl_lambda.core.architecture import Architecture
from cdl_lambda.training.batches import Simulation
from cdl_lambda.training.training_recipe import Stage

ROOT = Path(__file__).resolve().parents[1]
README, REFERENCE = ROOT / "README.md", ROOT / "docs/reference"
PAGES = [README, ROOT / "CONTRIBUTING.md", ROOT / "benchmarks/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SOURCE = ("api", "benchmarks", "cli", "config", "core", "examples", "gadgets", "training")
COMMANDS = typer.main.get_command(app).commands
CODE_BLOCK = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)
# In these, --set takes the keys of a recipe.
TRAINING_COMMANDS = ("train", "learn-dictionary")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def prose(page):
    return CODE_BLOCK.sub("", page.read_text("utf-8"))


def links(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def table(page, start):
    """The rows of the table that begins so, by their first cell."""
    text = prose(page)
    lines = text[text.index(start) :].partition("\n\n")[0].splitlines()
    columns, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {cells[0]: dict(zip(columns, cells, strict=True)) for cells in rows}


def flags_of(command):
    return {"--help", *(flag for option in COMMANDS[command].params for flag in (*option.opts, *option.secondary_opts))}


@each_page
def test_links_lead_somewhere(page):
    broken = [(path, at) for path, at in links(page) if not path.exists() or (at and at not in anchors(path))]
    assert broken == []


def test_the_readme_leads_to_every_page_and_every_picture_is_shown():
    assert set(PAGES[1:]) - {path for path, _ in links(README)} == set()
    assert set(ROOT.glob("docs/pictures/*")) - {path for page in PAGES for path, _ in links(page)} == set()


@each_page
def test_the_commands_shown_have_those_flags_and_settings(page):
    text = page.read_text("utf-8").replace("\\\n", " ")
    for line in re.findall(r"(?:^|[`$|&] ?)cdl-lambda ([a-z][^`#|\n]*)", text, re.MULTILINE):
        command, *words = shlex.split(line)
        assert {word for word in words if re.match(r"--?[a-z]", word)} <= flags_of(command), line
        assignments = [value for flag, value in pairwise(words) if flag == "--set" and value != "KEY=VALUE"]
        if command not in TRAINING_COMMANDS:
            load_settings(None, parse_assignments(assignments))


def test_every_command_is_listed():
    assert [name for name in COMMANDS if f"`{name}`" not in prose(REFERENCE / "commands.md")] == []


@pytest.mark.parametrize(
    ("prefix", "section"), [("", Settings), ("input.", InputSettings), ("output.", OutputSettings)]
)
def test_every_setting_is_listed(prefix, section):
    first_column = " ".join(re.findall(r"^\|[^|]*", prose(REFERENCE / "configuration.md"), re.MULTILINE))
    assert [key for key in section.model_fields if f"`{prefix}{key}`" not in first_column] == []


def test_every_flag_is_named():
    text = " ".join(page.read_text("utf-8") for page in PAGES if ROOT / "docs" in page.parents)
    flags = {flag for command in COMMANDS for flag in flags_of(command) if flag.startswith("-")}
    assert flags - set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", text)) == set()


@pytest.mark.parametrize(
    ("title", "section"), [("Architecture", Architecture), ("Stage", Stage), ("Simulation", Simulation)]
)
def test_every_recipe_key_is_listed(title, section):
    listed = " ".join(table(REFERENCE / "training.md", f"| {title} key |"))
    assert set(section.model_fields) - set(re.findall(r"`(\w+)`", listed)) == set()


@pytest.mark.parametrize(("folder", "most"), [("docs/guide", 6_000), ("docs", 24_000)])
def test_the_manual_stays_short(folder, most):
    """Words as `wc -w` counts them."""
    assert 0 < sum(len(page.read_text("utf-8").split()) for page in (ROOT / folder).rglob("*.md")) <= most


def test_the_source_names_only_pages_that_exist():
    files = [file for folder in SOURCE for file in (ROOT / folder).rglob("*.py")]
    named = {path for file in files for path in re.findall(r"docs/[\w/-]+\.\w+", file.read_text("utf-8"))}
    assert named and [path for path in named if not (ROOT / path).exists()] == []


def test_the_citation_names_this_release():
    release = re.search(r'^version = "(.*)"', (ROOT / "pyproject.toml").read_text("utf-8"), re.MULTILINE)[1]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == release


def test_the_readmes_python_example_runs_twice_in_one_folder(tmp_path):
    (example,) = re.findall(r"^```python\n(.*?)^```", README.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    for arguments in ["-m", "cdl_lambda", "demo"], ["-c", example], ["-c", example]:
        done = subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert list(tmp_path.glob("demo/scan.dcm/*.dcm"))


@pytest.mark.parametrize(
    ("column", "start", "card_column"),
    [
        ("SSIM of simulated brains", "| Method | Brain", "Brain, σ² = 0.2"),
        ("Gain in vivo, at 55 mT", "| Method | Brain", "In vivo gain"),
        ("Gain with half the lines", "| Method | Brain", "Half the lines"),
        ("Gain in a volume", "| Method | 1.5 mm", "1.5 mm"),
        ("Repeatability of Λ", "| Method | Repeatability", "Repeatability of Λ"),
    ],
)
def test_the_readmes_figures_are_those_of_the_model_card(column, start, card_column):
    card = table(REFERENCE / "models.md", start)
    for label, row in table(README, "| Preset |").items():
        preset = label.split(",")[0]
        if re.match(r"\d", row[column]) and row[column] != "0.00 dB":
            assert row[column] == card[preset][card_column].split(" / ")[0], preset
