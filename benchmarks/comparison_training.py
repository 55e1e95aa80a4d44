"""The trainings of comparison.py. Each is an ordinary `cdl-lambda train --minutes`, and resumes as that does."""

import argparse
import sys
from pathlib import Path

import yaml

from cdl_lambda.cli.main import run
from cdl_lambda.cli.terminal import say
from cdl_lambda.config.assets import load_model
from cdl_lambda.config.catalogue import locate
from cdl_lambda.config.yaml_file import read_yaml
from cdl_lambda.training.evaluation.tables import Row, markdown

WIDTHS = {"modl": (12, 20, 32), "varnet": (4, 8, 12), "srdensenet": (2, 3, 4)}
_RATE_FACTORS = (1, 0.5, 2)
_CATCH_UP = 0.007  # in SSIM: a short pilot favours narrow nets, so the widest that comes this close is taken
ONE_DICTIONARY = "k32-11"
_LAMBDA_NETS = {"v1": {"width": 24, "levels": 4}, "v2": {"width": 24, "levels": 3}, "v3": {"width": 12, "levels": 2}}


def command(*words: object) -> None:
    if code := run([str(word) for word in words]):
        sys.exit(code)


class Trainings:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.rows: dict[Path, Row] = {}

    def finished(self, method: str) -> Path:
        """The folder of the method's run, which is trained as far as it has not been."""
        minutes = self.options.minutes
        if method == "cdl-budget":
            # Not `guided`, whose dictionaries were tuned in the shipped model's much longer training.
            return self._train(method, read_yaml(locate("recipes", "guided-full")), minutes)
        if method in _LAMBDA_NETS:
            recipe = read_yaml(locate("recipes", "paper"))
            recipe["architecture"] |= {"net": method, "filters": 32, **_LAMBDA_NETS[method]}
            recipe["stages"] = [stage | {"dictionaries": {ONE_DICTIONARY: 1}} for stage in recipe["stages"]]
            return self._train(method, recipe, self.options.lambda_share * minutes)

        def pilot(width: int, rate_factor: float = 1) -> float:
            run = self._rival(method, width, rate_factor, self.options.pilot_share * minutes)
            return self.rows[run]["Validation SSIM"]

        best = max(WIDTHS[method], key=pilot)
        rate_factor = max(_RATE_FACTORS, key=lambda factor: pilot(best, factor))
        width = max(width for width in WIDTHS[method] if pilot(width) >= pilot(best) - _CATCH_UP)
        run = self._rival(method, width, rate_factor, minutes)
        # A budget becomes a number of steps beforehand, so it can be missed. A rival is not left short.
        short = minutes - self.rows[run]["CPU minutes"]
        return self._rival(method, width, rate_factor / 20, round(1.3 * short, 2), run) if short > 0.1 else run

    def summary(self) -> str:
        return f"# Trainings\n\n{markdown(list(self.rows.values())) if self.rows else 'None was needed.'}"

    def _rival(self, method: str, width: int, rate_factor: float, minutes: float, start: Path | None = None) -> Path:
        recipe = read_yaml(locate("recipes", method))
        recipe["architecture"]["width"] = width
        recipe["seed"] = 1 if start else 0
        for stage in recipe["stages"]:
            stage |= {rate: rate_factor * stage[rate] for rate in ("muon_rate", "network_rate")}
        return self._train(f"{method}-{width}-rate{rate_factor:g}", recipe, minutes, start)

    def _train(self, name: str, recipe: dict, minutes: float, start: Path | None = None) -> Path:
        data, folder = self.options.data, self.options.output / "runs" / f"{name}-{minutes:g}min"
        if folder in self.rows:
            return folder
        say(f"training {folder.name}")
        folder.mkdir(parents=True, exist_ok=True)
        # Validation is outside the budget and slow on whole images, so it runs only at the end of each stage.
        recipe = recipe | {"validate_every": 10**9, "validation_images": self.options.validation_images}
        (folder / "recipe.yaml").write_text(yaml.safe_dump(recipe, sort_keys=False))
        images = ("--data", data / "train", "--validation", data / "validation")
        begun = ("--model", start / "model.safetensors") if start else ()
        command("train", "--recipe", folder / "recipe.yaml", *images, *begun, "--minutes", minutes, "-o", folder)
        model = load_model(folder / "model.safetensors")
        self.rows[folder] = {
            "Run": folder.name,
            "Width": model.value.architecture.width,
            "Parameters": f"{sum(weights.numel() for weights in model.value.parameters()):,}",
            "Steps": model.provenance["steps"],
            "CPU minutes": model.provenance["cpu minutes"],
            "Validation SSIM": model.provenance["validation"]["ssim"],
            "Validation MSE": model.provenance["validation"]["mse"],
        }
        return folder
