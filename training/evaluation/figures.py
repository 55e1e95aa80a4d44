"""Plots of scores, and sheets of images."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from ...config.printable import printable
from .scores import METRICS
from .tables import Row, grouped

_PANEL_INCHES = 2.8


@dataclass(frozen=True)
class Panel:
    title: str
    pixels: np.ndarray  # real (y, x)
    white: float
    aspect: float = 1.0
    colours: str = "gray"


def save_sheet(path: Path, rows: Sequence[Sequence[Panel | None]]) -> None:
    columns = max(map(len, rows))
    figure = Figure((_PANEL_INCHES * columns, (_PANEL_INCHES + 0.45) * len(rows)), dpi=130, layout="constrained")
    axes = figure.subplots(len(rows), columns, squeeze=False)
    for axis in axes.flat:
        axis.set_axis_off()
    for line, panels in zip(axes, rows, strict=True):
        for axis, panel in zip(line, panels, strict=False):
            if panel:
                axis.imshow(panel.pixels, cmap=panel.colours, vmin=0, vmax=panel.white, aspect=panel.aspect)
                axis.set_title("\n".join(map(printable, panel.title.split("\n"))), fontsize=9, parse_math=False)
    figure.savefig(path)


def save_score_plots(path: Path, rows: Sequence[Row]) -> None:
    """A row for each noise level and a column for each metric, with a box for each method and set of images."""
    by_noise = grouped(rows, "noise")
    width = max(3.6, 0.3 * len(grouped(rows, "method", "set")) + 1)
    figure = Figure((width * len(METRICS), 3.8 * len(by_noise)), dpi=110, layout="constrained")
    axes = figure.subplots(len(by_noise), len(METRICS), squeeze=False)
    for line, ((noise,), some) in zip(axes, by_noise.items(), strict=True):
        for axis, (metric, title) in zip(line, METRICS.items(), strict=True):
            draw_boxes(axis, some, metric, along="method", colour="set")
            axis.set_title(f"{title}, σ² = {noise:g}")
    sets = [name for (name,) in grouped(rows, "set")]
    dots = [Line2D([], [], color=f"C{number}", marker=".", linestyle="") for number in range(len(sets))]
    _name_entries(axes[0, 0].legend(dots, [""] * len(sets)), sets)
    figure.savefig(path)


def save_lesion_plot(path: Path, rows: Sequence[Row]) -> None:
    by_contrast = dict(sorted(grouped(rows, "contrast").items()))
    figure = Figure((3.2 * len(by_contrast) + 2, 3.6), dpi=110, layout="constrained")
    axes = figure.subplots(1, len(by_contrast), sharex=True, sharey=True, squeeze=False)[0]
    for axis, ((contrast,), some) in zip(axes, by_contrast.items(), strict=True):
        for (method,), spots in grouped(some, "method").items():
            kept = {size: np.mean([s["kept"] for s in same]) for (size,), same in grouped(spots, "diameter").items()}
            axis.plot(*zip(*sorted(kept.items()), strict=True), "o-", label=method)
        axis.axhline(1, color="0.6", linewidth=0.8)
        axis.set(title=f"Contrast {contrast:+.0%}", xlabel="Diameter (pixels)")
    axes[0].set_ylabel("Share of the contrast kept")
    axes[0].set_ylim(bottom=min(0, axes[0].get_ylim()[0]))
    curves = list(axes[0].lines)[:-1]  # the last is the level of 1
    legend = figure.legend(curves, [""] * len(curves), loc="outside right center")
    _name_entries(legend, [str(curve.get_label()) for curve in curves])
    figure.savefig(path)


def _name_entries(legend: Legend, names: Sequence[str]) -> None:
    """Given as labels, names would be read as formulas, or be hidden if they begin with an underscore."""
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=printable(name), parse_math=False)


def draw_boxes(axis: Axes, rows: Sequence[Row], value: str, along: str, colour: str) -> None:
    """Quartiles and each image's value, for the groups `along` the axis, split by `colour`."""
    places: Mapping[tuple, int] = {key: place for place, key in enumerate(grouped(rows, along))}
    series = grouped(rows, colour)
    step = 0.8 / len(series)
    for number, ((label,), some) in enumerate(series.items()):
        ink = f"C{number}"
        for index, (key, same) in enumerate(grouped(some, along).items()):
            values, x = [row[value] for row in same], places[key] + step * (number - (len(series) - 1) / 2)
            axis.boxplot(values, positions=[x], widths=0.8 * step, showfliers=False, medianprops={"color": ink})
            axis.plot([x] * len(values), values, ".", color=ink, alpha=0.6, label=None if index else label)
    names = [printable(str(name)) for (name,) in places]
    axis.set_xticks(list(places.values()), names, rotation=40, ha="right", parse_math=False)
    axis.set_xlim(-0.6, len(places) - 0.4)
    axis.grid(axis="y", alpha=0.3)
