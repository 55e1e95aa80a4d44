"""Running methods over images and scans, and writing the tables and figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from ..images import PEAK
from . import lesions
from .cases import Case, Method
from .figures import Panel, save_lesion_plot, save_score_plots, save_sheet
from .in_vivo import Scan, middle_slice, two_repeat_gain
from .scores import METRICS, image_scores, reconstruct_cases
from .slabs import Slab
from .tables import Row, escaped, grouped, mean_and_spread, mean_of, text_table, write_csv

SUMMARY = "summary.md"
FILES = (
    *(SUMMARY, "scores.csv", "scores.png", "examples.png"),
    *("lesions.csv", "lesions.png", "gain.csv", "scans.csv", "scans.png", "volumes.csv", "volumes.png"),
)
_ERROR_WHITE = 0.2 * PEAK
_PICTURES_PER_ROW = 6


@dataclass(frozen=True)
class Study:
    sets: Mapping[str, Sequence[Case]]
    noise_variances: Sequence[float]
    lesions: bool = False
    repeats: Sequence[Scan] = ()
    scans: Sequence[Scan] = ()
    slabs: Sequence[Slab] = ()


class Report:
    """Each part writes its files into `folder`, and returns its section of the summary."""

    def __init__(
        self, study: Study, methods: Mapping[str, Method], folder: Path, progress: Callable[[str], None]
    ) -> None:
        self.study = study
        self.methods = methods
        self.folder = folder
        self.progress = progress

    def write(self, preamble: str) -> str:
        """Returns the results, as they stand in the summary after the preamble."""
        study = self.study
        parts = [
            (study.sets, self._scores),
            (study.lesions, self._lesions),
            (study.repeats, self._gains),
            (study.scans, self._scans),
            (study.slabs, self._volumes),
        ]
        results = "\n\n".join(part() for wanted, part in parts if wanted)
        (self.folder / SUMMARY).write_text(f"{preamble}\n\n{results}\n", encoding="utf-8")
        return results

    def _scores(self) -> str:
        rows: list[Row] = []
        sheet: list[list[Panel | None]] = []
        for (name, cases), noise in product(self.study.sets.items(), self.study.noise_variances):
            reference = np.abs(cases[0].truth)
            pictures: list[Panel | None] = [Panel(f"{name}, σ² = {noise:g}\nreference", reference, PEAK)]
            errors: list[Panel | None] = [None]
            for label, method in self.methods.items():
                self.progress(f"{name}, σ² = {noise:g}: {label}")
                for case, image in zip(cases, reconstruct_cases(method, cases, noise), strict=True):
                    row = {"set": name, "image": case.name, "noise": noise, "method": label}
                    rows.append(row | image_scores(image, case.truth))
                    if case is cases[0]:
                        caption = "SSIM {ssim:.3f}, MSE {mse:.3f}".format(**rows[-1])
                        pictures.append(Panel(f"{label}\n{caption}", np.abs(image), PEAK))
                        error = np.abs(np.abs(image) - reference)
                        errors.append(Panel(f"error, 0 to {_ERROR_WHITE:g}", error, _ERROR_WHITE, colours="magma"))
            sheet += [pictures, errors]
        write_csv(self.folder / "scores.csv", rows)
        save_score_plots(self.folder / "scores.png", rows)
        save_sheet(self.folder / "examples.png", sheet)
        groups = grouped(rows, "set", "noise")
        return "\n\n".join(_score_table(name, noise, some) for (name, noise), some in groups.items())

    def _lesions(self) -> str:
        noise, rows = self.study.noise_variances[0], []
        everywhere = ((name, case) for name, cases in self.study.sets.items() for case in cases)
        placed = [(name, case, spots) for name, case in everywhere if (spots := lesions.place_spots(case))]
        if not placed:
            return "## Lesions\n\nNot measured: no image has a patch of tissue that is large enough for a spot."
        for label, method in self.methods.items():
            self.progress(f"lesions: {label}")
            for name, case, spots in placed:
                row = {"set": name, "image": case.name, "noise": noise, "method": label}
                rows += [row | share for share in lesions.kept_shares(method, case, spots, noise)]
        write_csv(self.folder / "lesions.csv", rows)
        save_lesion_plot(self.folder / "lesions.png", rows)
        table = [
            {"Method": label}
            | {
                f"{size} px, {contrast:+.0%}": mean_and_spread(same, "kept", 2)
                for (size, contrast), same in sorted(grouped(some, "diameter", "contrast").items())
            }
            for (label,), some in grouped(rows, "method").items()
        ]
        count = len(rows) // len(self.methods)
        return f"## Share of a spot's contrast that is kept: {count} spots, σ² = {noise:g}\n\n{text_table(table)}"

    def _gains(self) -> str:
        rows = []
        for scan, (label, method) in product(self.study.repeats, self.methods.items()):
            self.progress(f"{scan.name}, two repeats: {label}")
            rows.append({"scan": scan.name, "method": label, "gain": two_repeat_gain(method, scan)})
        write_csv(self.folder / "gain.csv", rows)
        return f"## Two-repeat gain (dB)\n\n{_by_scan(rows, 'gain', 2)}"

    def _scans(self) -> str:
        rows, sheet = [], []
        for scan in self.study.scans:
            panels: list[Panel] = []
            for label, method in self.methods.items():
                self.progress(f"{scan.name}: {label}")
                image, blur = middle_slice(method, scan)
                rows.append({"scan": scan.name, "method": label, "blur": blur})
                white = panels[0].white if panels else float(np.percentile(image, 99.8))
                panels.append(Panel(f"{label}\n{scan.name}, blur {blur:.3f}", image, white, scan.aspect))
            sheet += [panels[first : first + _PICTURES_PER_ROW] for first in range(0, len(panels), _PICTURES_PER_ROW)]
        write_csv(self.folder / "scans.csv", rows)
        save_sheet(self.folder / "scans.png", sheet)
        return f"## Blur of the middle slice\n\n{_by_scan(rows, 'blur', 3)}"

    def _volumes(self) -> str:
        rows: list[Row] = []
        sheet: list[Sequence[Panel]] = []
        for slab in self.study.slabs:
            images = {"reference": slab.truth}
            for label, method in self.methods.items():
                self.progress(f"{slab.name}, {slab.group}: {label}")
                magnitude = slab.magnitude(method)
                rows.append({"volume": slab.name, "group": slab.group, "method": label, "gain": slab.gain(magnitude)})
                images[f"{label}, {mean_of(rows[-1:], 'gain', 2)} dB"] = magnitude
            if slab is next(first for first in self.study.slabs if first.group == slab.group):
                sheet += _two_planes(slab, images)
        write_csv(self.folder / "volumes.csv", rows)
        save_sheet(self.folder / "volumes.png", sheet)
        table = [
            {"Method": label}
            | {
                f"{group}, n = {len(same)}": mean_and_spread(same, "gain", 2)
                for (group,), same in grouped(some, "group").items()
            }
            for (label,), some in grouped(rows, "method").items()
        ]
        return f"## Volumes: fall of the error below zero-filling's (dB)\n\n{text_table(table)}"


def _two_planes(slab: Slab, images: Mapping[str, np.ndarray]) -> list[list[Panel]]:
    white, (depth, rows, _) = float(np.percentile(slab.truth, 99.9)), slab.truth.shape
    return [
        [Panel(f"{slab.group}\n{title}", image[depth // 2], white) for title, image in images.items()],
        [Panel("across the slices", image[:, rows // 2], white, slab.aspect) for image in images.values()],
    ]


def _score_table(name: str, noise: float, rows: Sequence[Row]) -> str:
    by_method = grouped(rows, "method")
    table = [
        {"Method": label}
        | {title: mean_and_spread(some, key, 2 if key == "psnr" else 3) for key, title in METRICS.items()}
        for (label,), some in by_method.items()
    ]
    images = next(iter(by_method.values()))
    table.append({"Method": "(reference)", METRICS["blur"]: mean_and_spread(images, "reference blur")})
    return f"## {escaped(name)}, σ² = {noise:g}, n = {len(images)}\n\n{text_table(table)}"


def _by_scan(rows: Sequence[Row], key: str, digits: int) -> str:
    return text_table(
        [
            {"Method": label} | {row["scan"]: mean_of([row], key, digits) for row in some}
            for (label,), some in grouped(rows, "method").items()
        ]
    )
