"""Train the comparison methods to one budget, and repeat the paper's experiments.

    OMP_NUM_THREADS=1 python benchmarks/comparison.py DATA -o FOLDER --repeats RAW --scan RAW

DATA holds the image folders train, validation, test and other-anatomy. Run the same command again to resume.
An experiment is repeated only if its options, or a model or dictionary, have changed.
"""

import argparse
import hashlib
import json
import sys
from pathlib import Path

import comparison_experiments as experiments
from comparison_training import WIDTHS, Trainings

from cdl_lambda.cli.terminal import say, say_error
from cdl_lambda.config.catalogue import shipped
from cdl_lambda.config.errors import InputError
from cdl_lambda.training.evaluation.study import SUMMARY
from cdl_lambda.training.evaluation.total_variation import has_bart

LAMBDA_NETS, RIVALS = ("v1", "v2", "v3", "cdl-budget"), (*WIDTHS, "cdl-budget")
# Each experiment, and the trainings that it needs.
EXPERIMENTS = {
    "permutations": (experiments.permutations, LAMBDA_NETS),
    "dictionaries": (experiments.dictionaries, ()),
    "maps": (experiments.maps, LAMBDA_NETS),
    "methods": (experiments.methods, RIVALS),
    "in-vivo": (experiments.in_vivo, RIVALS),
}


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("data", type=Path)
    add("-o", "--output", type=Path, required=True)
    add("--repeats", type=Path, action="append", required=True, help="raw file with two repetitions; repeatable")
    add("--scan", type=Path, action="append", required=True, help="raw file to show; repeatable")
    add("--minutes", type=float, default=30, help="CPU minutes for each method (30)")
    add("--pilot-share", type=float, default=0.06, help="of those, for each width and rate tried (0.06)")
    add("--lambda-share", type=float, default=0.1, help="of those, for each of V1, V2 and V3 (0.1)")
    add("--validation-images", type=int, default=6, help="to choose widths and rates on (6)")
    add("--slices", type=int, default=1, help="of each volume (1)")
    add("--size", type=int, default=320, help="side of the reference images (320)")
    add("--sweep-images", type=int, default=3, help="for the experiment over 16 dictionaries (3)")
    add("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS), help="some of the experiments")
    options = parser.parse_args()
    if not (options.minutes > 0 and 0 < options.pilot_share <= 1 and 0 < options.lambda_share <= 1):
        parser.error("--minutes must be more than 0, and the shares between 0 and 1")
    if (
        min(options.validation_images, options.slices, options.sweep_images) < 1
        or options.size < 32
        or options.size % 2
    ):
        parser.error("counts must be at least 1, and --size even and at least 32")
    folders = [options.data / name for name in ("train", "validation", "test", "other-anatomy")]
    for path in [*folders, *options.repeats, *options.scan]:
        if not path.exists():
            parser.error(f"{path} does not exist")
    return options


def fingerprint(options: argparse.Namespace, runs: dict[str, Path]) -> str:
    files = [file for kind in ("models", "dictionaries", "presets") for file in shipped(kind).values()]
    files += [run / "model.safetensors" for run in runs.values()]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    chosen = {key: value for key, value in vars(options).items() if key not in ("only", "output")}
    return json.dumps(chosen | {"bart": has_bart(), "files": digest}, default=str, indent=1)


def main() -> None:
    options = parse_options()
    trainings = Trainings(options)
    for name in options.only:
        experiment, needed = EXPERIMENTS[name]
        runs = {method: trainings.finished(method) for method in needed}
        folder, inputs = options.output / name, fingerprint(options, runs)
        stamp = folder / "made-from.json"
        if stamp.exists() and stamp.read_text() == inputs:
            say(f"kept {folder}")
            continue
        say(f"experiment {name}")
        folder.mkdir(parents=True, exist_ok=True)
        stamp.unlink(missing_ok=True)
        experiment(options, runs, folder)
        stamp.write_text(inputs)
    sections = [trainings.summary()]
    for name in options.only:
        folder = options.output / name
        text = (folder / SUMMARY).read_text(encoding="utf-8").partition("\n")[2].strip()
        pictures = (f"![{file.stem}]({name}/{file.name})" for file in sorted(folder.glob("*.png")))
        sections += [f"# {name.capitalize()}", text, *pictures]
    (options.output / SUMMARY).write_text("\n\n".join(sections) + "\n", encoding="utf-8")
    say(f"wrote {options.output / SUMMARY}")


if __name__ == "__main__":
    try:
        main()
    except (InputError, OSError) as error:
        say_error(error)
        sys.exit(1)
