"""The experiments of comparison.py. Each writes summary.md, and its CSV files and figures, into its folder."""

from argparse import Namespace
from itertools import product
from pathlib import Path

import numpy as np
import torch
import yaml
from comparison_training import ONE_DICTIONARY, command
from matplotlib.figure import Figure

from cdl_lambda.cli.evaluated_methods import BART, product_method
from cdl_lambda.cli.terminal import say
from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.training.dictionary_recipes import DictionaryRecipe
from cdl_lambda.training.evaluation.cases import Case, load_cases
from cdl_lambda.training.evaluation.figures import Panel, draw_boxes, save_sheet
from cdl_lambda.training.evaluation.scores import case_scores
from cdl_lambda.training.evaluation.study import SUMMARY
from cdl_lambda.training.evaluation.tables import Row, markdown, mean_and_spread, write_csv
from cdl_lambda.training.evaluation.total_variation import has_bart
from cdl_lambda.training.recipes import load_recipe
from cdl_lambda.training.training_recipe import TrainingRecipe

NOISE = 0.2
SHIPPED = ("guided", "paper")
_COMPARED = ("ssim", "mse")
Runs = dict[str, Path]


def permutations(options: Namespace, runs: Runs, folder: Path) -> None:
    """The paper's Table 1, with the guided net added."""
    cases, filters = _brains(options), load_dictionary(ONE_DICTIONARY).value.filters.numpy()
    orders = {f"π{number}": folder / f"permutation-{number}.npy" for number in (1, 2, 3)}
    for seed, path in enumerate(orders.values()):
        np.save(path, np.random.default_rng(seed).permutation(filters))
    rows, table = [], []
    for net, run in runs.items():
        settings = {"model": str(run / "model.safetensors")}
        base = _scores(_preset(net), settings | {"dictionary": ONE_DICTIONARY}, cases)
        rows += [{"net": net, "order": "base", **row} for row in base]
        table.append({"Net": net, "Order": "base"} | {key.upper(): mean_and_spread(base, key) for key in _COMPARED})
        for order, path in orders.items():
            permuted = _scores(_preset(net), settings | {"dictionary": str(path)}, cases)
            rows += [{"net": net, "order": order, **row} for row in permuted]
            changes = [{key: new[key] - old[key] for key in _COMPARED} for new, old in zip(permuted, base, strict=True)]
            table.append(
                {"Net": net, "Order": order} | {f"Δ{key.upper()}": mean_and_spread(changes, key) for key in _COMPARED}
            )
    write_csv(folder / "scores.csv", rows)
    _summarise(folder, f"Dictionary {ONE_DICTIONARY}, σ² = {NOISE}, n = {len(cases)}.", table)


def dictionaries(options: Namespace, runs: Runs, folder: Path) -> None:
    """The shipped models with each of the dictionaries that were learned apart from them."""
    cases = _brains(options)
    count = min(options.sweep_images, len(cases))
    cases = [cases[index] for index in np.linspace(0, len(cases) - 1, count).round().astype(int)]
    sizes = {name: len(load_dictionary(name).value) for name in load_recipe(DictionaryRecipe, "dictionaries").specs()}
    rows, table = [], []
    trained_on = {model: _dictionaries_seen(model) for model in SHIPPED}
    for name in sorted(sizes, key=sizes.__getitem__):
        line: Row = {"Dictionary": name, "K": sizes[name]}
        for model in SHIPPED:
            scores = _scores(model, {"dictionary": name}, cases)
            seen = name in trained_on[model]
            rows += [{"model": model, "dictionary": name, "seen in training": seen, **row} for row in scores]
            line[f"MSE, {model}"] = mean_and_spread(scores, "mse") + ("" if seen else " (unseen)")
        table.append(line)
    write_csv(folder / "scores.csv", rows)
    figure = Figure((11, 4.5), dpi=110, layout="constrained")
    axis = figure.subplots()
    draw_boxes(axis, rows, "mse", along="dictionary", colour="model")
    axis.set(ylabel="MSE", title=f"σ² = {NOISE}")
    axis.legend(title="model")
    figure.savefig(folder / "error.png")
    _summarise(folder, f"σ² = {NOISE}, n = {len(cases)}.", table)


@torch.inference_mode()
def maps(options: Namespace, runs: Runs, folder: Path) -> None:
    """The eight Λ-maps of largest variance, for each net."""
    case, dictionary = _brains(options)[0], load_dictionary(ONE_DICTIONARY).value
    kspace, sheet, table = torch.from_numpy(case.scan(NOISE)[0]), [], []
    for net, run in runs.items():
        model = load_model(run / "model.safetensors").value
        result = model(kspace, torch.ones(kspace.shape), dictionary, iterations=1, details=True)
        lambdas = result.lambda_maps[0].mean(-1).numpy()
        largest = np.argsort(-lambdas.var((1, 2)))[:8]
        white = float(np.percentile(lambdas[largest], 99.5))
        sheet.append([Panel(f"{net}: filter {k}\n0 to {white:.2g}", lambdas[k], white, 1, "viridis") for k in largest])
        table.append({"Net": net, "Filters, by falling variance of Λ": ", ".join(map(str, largest))})
    save_sheet(folder / "maps.png", sheet)
    _summarise(folder, f"{case.name}, dictionary {ONE_DICTIONARY}, σ² = {NOISE}. Λ is in noise levels.", table)


def methods(options: Namespace, runs: Runs, folder: Path) -> None:
    """All methods on brains and on other anatomy, with lesion fidelity and the two-repeat gain."""
    images = (options.data / "test", options.data / "other-anatomy")
    repeats = (word for path in options.repeats for word in ("--repeats", path))
    _evaluate(options, folder, [*_rivals(runs, folder), *SHIPPED], *images, "--lesions", *repeats)


def in_vivo(options: Namespace, runs: Runs, folder: Path) -> None:
    """Pictures of real scans, with the shipped models at K = 16 and K = 128."""
    variants = [
        _config(folder / f"{model}-{dictionary}.yaml", preset=model, dictionary=dictionary)
        for model, dictionary in product(SHIPPED, ("k16-9", "k128-11"))
    ]
    scans = (word for path in options.scan for word in ("--scan", path))
    _evaluate(options, folder, [*_rivals(runs, folder), *SHIPPED, *variants], *scans)


def _brains(options: Namespace) -> list[Case]:
    return load_cases(options.data / "test", say, options.slices, options.size)


def _preset(net: str) -> str:
    return "guided" if net == "cdl-budget" else "paper"


def _scores(preset: str, settings: dict[str, str], cases: list[Case]) -> list[Row]:
    scores = case_scores(product_method(preset, settings).method, cases, NOISE)
    return [{"image": case.name, **row} for case, row in zip(cases, scores, strict=True)]


def _dictionaries_seen(model: str) -> set[str]:
    recipe = TrainingRecipe.model_validate(load_model(model).provenance["recipe"])
    return {*recipe.tune.values(), *(name for stage in recipe.stages for name in stage.dictionaries)}


def _config(path: Path, **settings: str) -> str:
    path.write_text(yaml.safe_dump({"version": 1, **settings}))
    return str(path)


def _rivals(runs: Runs, folder: Path) -> list[str]:
    own = runs["cdl-budget"].absolute()
    files = {"model": str(own / "model.safetensors"), "dictionary": str(own / "default.safetensors")}
    learned = [f"{name}={run / 'model.safetensors'}" for name, run in runs.items() if name != "cdl-budget"]
    if not has_bart():
        say("`bart` is not installed: total variation is left out")
    return ["zero-filled", *[BART] * has_bart(), *learned, _config(folder / "cdl-budget.yaml", **files)]


def _evaluate(options: Namespace, folder: Path, chosen: list[str], *more: object) -> None:
    named = (word for method in chosen for word in ("--method", method))
    simulation = ("--noise", 0.2, "--noise", 0.3, "--slices", options.slices, "--size", options.size)
    validation = ("--validation", options.data / "validation")
    command("evaluate", *more, *named, *simulation, *validation, "-o", folder, "--overwrite")


def _summarise(folder: Path, caption: str, table: list[Row]) -> None:
    text = f"# {folder.name.capitalize()}\n\n{caption}\n\n{markdown(table)}\n"
    (folder / SUMMARY).write_text(text, encoding="utf-8")
