"""The figures of the shipped models in docs/reference/models.md, as Markdown tables.

    python benchmarks/model_card.py DATA [--write] [--only scores volumes ...] [--methods guided bm4d ...]

DATA is the folder of public data that benchmarks/README.md describes. Without --methods, it measures the rows that
change with the weights of `default`.
"""

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import gaps
import numpy as np
from doc_tables import update_table
from faint_lesions import save_picture

from cdl_lambda.cli.evaluated_methods import untuned_method
from cdl_lambda.cli.evaluated_scans import read_repeats, read_series
from cdl_lambda.cli.terminal import say, say_error
from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.config.catalogue import shipped
from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings
from cdl_lambda.training.evaluation import lesions
from cdl_lambda.training.evaluation.cases import Case, Method, load_cases
from cdl_lambda.training.evaluation.in_vivo import Scan, two_repeat_gain
from cdl_lambda.training.evaluation.scores import case_scores
from cdl_lambda.training.evaluation.slabs import simulated_slabs
from cdl_lambda.training.evaluation.sparsity import sparsity
from cdl_lambda.training.evaluation.tables import Row, grouped, markdown, mean_of

DOCS = Path(__file__).resolve().parents[1] / "docs"
NOISE = 0.2
KEPT_NOISE = (0, 0.15, 0.3)
MANY_ITERATIONS = 500


@cache
def method(source: str, **settings: object) -> Method:
    """It remembers each slab's images, since several tables need the same ones."""
    reconstruct, known = untuned_method(source, settings).method, dict[bytes, np.ndarray]()

    def remembering(kspace: np.ndarray) -> np.ndarray:
        if new := [slab for slab in kspace if slab.tobytes() not in known]:
            images = np.split(reconstruct(np.stack(new)), len(new))
            known.update(zip((slab.tobytes() for slab in new), images, strict=True))
        return np.concatenate([known[slab.tobytes()] for slab in kspace])

    return remembering


class Card:
    """The data, and a method for the rows of each table."""

    def __init__(self, data: Path, picture: Path) -> None:
        self.data, self.picture = data, picture

    @cached_property
    def brains(self) -> list[Case]:
        return load_cases(self.data / "test", say)

    @cached_property
    def others(self) -> list[Case]:
        return load_cases(self.data / "other-anatomy", say)

    @cached_property
    def in_vivo(self) -> Scan:
        return read_repeats("in vivo", self.data / "raw/brain-55mT/flair-two-repeats.mat", load_settings())

    def scores(self, names: Sequence[str]) -> Iterator[Row]:
        slabs, (_, coils, half) = gaps.slabs_in(self.data / "test-3d"), next(gaps.masks())
        for name in names:
            chosen = method(name)
            yield {
                "Method": f"`{name}`",
                "Brain, σ² = 0.2": _pair(chosen, self.brains),
                "Brain, 0.3": _pair(chosen, self.brains, 0.3),
                "Brain, 0.005": _pair(chosen, self.brains, 0.005),
                "Other anatomy, 0.2": _pair(chosen, self.others),
                "Other anatomy, 0.3": _pair(chosen, self.others, 0.3),
                "Blur": mean_of(case_scores(chosen, self.brains, NOISE), "blur"),
                "In vivo gain": _decibels(two_repeat_gain(chosen, self.in_vivo)),
                "Half the lines": _decibels(gaps.gain(slabs, coils, half, config=name)[0]),
            }

    def maps(self, names: Sequence[str]) -> Iterator[Row]:
        for name in names:
            settings = load_settings(name)
            model, dictionary = load_model(settings.model).value, load_dictionary(settings.dictionary).value
            figures = sparsity(model, dictionary, settings.iterations, self.in_vivo.kspace[:2, :, 0])
            with TemporaryDirectory() as folder:
                np.save(filters := f"{folder}/random.npy", np.random.default_rng(0).normal(size=(24, 9, 9)))
                with_random = two_repeat_gain(method(name, dictionary=filters), self.in_vivo)
            yield {
                "Method": f"`{name}`",
                "Repeatability of Λ": f"{figures.repeatability:.2f}",
                "Non-zero codes": f"{figures.non_zero:.1%}",
                "Random filters lose": _decibels(two_repeat_gain(method(name), self.in_vivo) - with_random),
            }

    def volumes(self, names: Sequence[str]) -> Iterator[Row]:
        slabs = simulated_slabs(self.data / "test-3d", say)
        reading = load_settings(None, {"input.axes": "zyx", "input.field_of_view": (140, 140, 140), "clean": False})
        slabs.append(read_series("Measured phantom", self.data / "raw/sphere-47mT", reading))
        for name in names:
            gains = [{"group": slab.group, "gain": slab.gain(slab.magnitude(method(name)))} for slab in slabs]
            means = {group: mean_of(same, "gain", 2) for (group,), same in grouped(gains, "group").items()}
            yield {"Method": f"`{name}`"} | {group: f"{mean} dB" for group, mean in means.items()}

    def lesions(self, names: Sequence[str]) -> Iterator[Row]:
        for name in names:
            yield {"Method": f"`{name}`"} | self._kept(method(name), (0.5, 0.2))

    def faint(self, _: Sequence[str]) -> Iterator[Row]:
        methods = {share: method("default", keep_noise=share) if share else method("default") for share in KEPT_NOISE}
        for share, chosen in methods.items():
            yield {
                "`--keep-noise`": f"{share:g}",
                **self._kept(chosen, (0.2,)),
                "Brain, σ² = 0.2": _pair(chosen, self.brains),
                "In vivo gain": _decibels(two_repeat_gain(chosen, self.in_vivo)),
            }
        shown = {f"--keep-noise {share:g}": chosen for share, chosen in methods.items()}
        save_picture(self.picture, shown | {"Zero-filled": method("zero-filled")}, self.brains[0], NOISE)
        say(f"wrote {self.picture}")

    def dictionaries(self, _: Sequence[str]) -> Iterator[Row]:
        for name in shipped("dictionaries"):
            chosen = method("default") if name == "default" else method("default", dictionary=name)
            yield {"Name": f"`{name}`", "SSIM / MSE": _pair(chosen, self.brains)}

    def iterations(self, _: Sequence[str]) -> Iterator[Row]:
        cases = self.brains[::4]  # one of each patient, and of each contrast
        for label, settings in ("The default", {}), (str(MANY_ITERATIONS), {"iterations": MANY_ITERATIONS}):
            yield {"Iterations": label, "SSIM / MSE": _pair(method("default", **settings), cases)}

    def _kept(self, chosen: Method, contrasts: Sequence[float]) -> Row:
        """Bright and dark spots are pooled."""
        placed = ((case, lesions.place_spots(case)) for case in (*self.brains, *self.others))
        shares = [share for case, spots in placed if spots for share in lesions.kept_shares(chosen, case, spots, NOISE)]
        kinds = grouped([share | {"contrast": abs(share["contrast"])} for share in shares], "contrast", "diameter")
        return {
            f"±{contrast:.0%}, {diameter} px": mean_of(kinds[contrast, diameter], "kept", 2)
            for contrast in contrasts
            for diameter in lesions.DIAMETERS
        }


class Table(NamedTuple):
    rows: Callable[[Card, Sequence[str]], Iterator[Row]]
    heading: str
    methods: tuple[str, ...] = ()  # none if the table is about `default` alone


TABLES = {
    table.rows.__name__: table
    for table in (
        Table(Card.scores, "Scores", ("fast", "default")),
        Table(Card.maps, "Is Λ a sparsity map?", ("fast", "default")),
        Table(Card.volumes, "Volumes", ("default",)),
        Table(Card.lesions, "Lesion fidelity", ("default",)),
        Table(Card.faint, "Faint lesions"),
        Table(Card.dictionaries, "Dictionaries"),
        Table(Card.iterations, "Convergence"),
    )
}


def _pair(chosen: Method, cases: Sequence[Case], noise_variance: float = NOISE) -> str:
    scores = case_scores(chosen, cases, noise_variance)
    return f"{mean_of(scores, 'ssim')} / {mean_of(scores, 'mse')}"


def _decibels(gain: float) -> str:
    return f"{round(gain, 2) + 0.0:.2f} dB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--only", nargs="+", choices=TABLES, help="some of the tables")
    parser.add_argument("--methods", nargs="+", metavar="NAME", help="presets or bm4d, for the tables of methods")
    parser.add_argument("--write", action="store_true", help="also put the rows and the picture into docs/")
    options = parser.parse_args()
    card = Card(options.data, (DOCS / "pictures" if options.write else Path()) / "faint-lesions.png")
    for name in options.only or [name for name, table in TABLES.items() if table.methods or not options.methods]:
        table = TABLES[name]
        rows = list(table.rows(card, options.methods or table.methods))
        print(f"## {table.heading}\n\n{markdown(rows)}\n", flush=True)
        if options.write:
            update_table(DOCS / "reference/models.md", table.heading, rows)


if __name__ == "__main__":
    try:
        main()
    except (InputError, OSError) as error:
        say_error(error)
        sys.exit(1)
