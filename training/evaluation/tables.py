"""Rows of results, as CSV and as Markdown. The names in them come from users, and stay text."""

import csv
import html
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...config.printable import printable

Row = dict[str, Any]

# Where a spreadsheet would begin a formula. In many countries it also ends a cell at a semicolon.
_FORMULA = re.compile(r'(?:^|(?<=;))(?=[\s"]*[-+=@])')
_MARKUP = re.compile(r"[\\`*\[\]$~#]|(?<![^\W_])_|_(?![^\W_])")  # an underscore inside a word is none


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows({key: _csv_cell(value) for key, value in row.items()} for row in rows)


def _csv_cell(value: object) -> object:
    return _FORMULA.sub("'", printable(value)) if isinstance(value, str) else value


def grouped(rows: Sequence[Row], *keys: str) -> dict[tuple, list[Row]]:
    """In the order of first appearance."""
    groups: dict[tuple, list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def mean_of(rows: Sequence[Row], key: str, digits: int = 3) -> str:
    return f"{round(float(np.mean([row[key] for row in rows])), digits) + 0.0:.{digits}f}"  # + 0.0 turns −0 into 0


def mean_and_spread(rows: Sequence[Row], key: str, digits: int = 3) -> str:
    values = [row[key] for row in rows]
    spread = f" ± {np.std(values, ddof=1):.{digits}f}" if len(values) > 1 else ""
    return mean_of(rows, key, digits) + spread


def escaped(text: str) -> str:
    """Markdown that shows `text` as it is."""
    return html.escape(_MARKUP.sub(r"\\\g<0>", printable(text)), quote=False)


def text_table(rows: Sequence[Mapping[str, str]]) -> str:
    return markdown([{escaped(column): escaped(cell) for column, cell in row.items()} for row in rows])


def markdown(rows: Sequence[Mapping[str, object]]) -> str:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns), *([str(row.get(column, "")) for column in columns] for row in rows)]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)
