"""`cdl-lambda learn-dictionary`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import parse_assignments
from .step_progress import step_progress


def learn_dictionary(
    data: Annotated[Path, typer.Option(help="Folder of reference images.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A .safetensors file, or with --recipe a folder.")],
    recipe: Annotated[str | None, typer.Option(help="Name or file of a set or grid of dictionaries.")] = None,
    filters: Annotated[int | None, typer.Option(help="Number of filters K.")] = None,
    kernel: Annotated[int | None, typer.Option(help="Side of a filter, in pixels.")] = None,
    assignments: Annotated[list[str] | None, typer.Option("--set", help="KEY=VALUE, for every dictionary.")] = None,
    credit: Annotated[str, typer.Option(help="Source of the images, stored in the result.")] = "",
) -> None:
    """Learn convolutional dictionaries from reference images. Run it again to resume a set."""
    from functools import partial

    from ..config.errors import InputError
    from ..config.validation import validate
    from ..training.dictionary_learning import DictionarySpec
    from ..training.dictionary_recipes import DictionaryRecipe, learn_file
    from ..training.images import ImageSet
    from ..training.recipes import load_recipe

    flags = {"filters": filters, "kernel": kernel}
    overrides = parse_assignments(assignments) | {key: value for key, value in flags.items() if value is not None}
    if recipe:
        specs = load_recipe(DictionaryRecipe, recipe).specs()
        jobs = {output / f"{name}.safetensors": spec.model_dump() for name, spec in specs.items()}
    elif output.suffix == ".safetensors":
        jobs = {output: {}}
    else:
        raise InputError("without --recipe, the output is one file that ends in .safetensors")
    planned = {path: validate(DictionarySpec, values | overrides) for path, values in jobs.items()}
    images = ImageSet.open(data)
    with step_progress() as bar:
        for path, spec in planned.items():
            task = bar.add_task(path.stem, total=spec.steps)
            learned = learn_file(path, spec, images, credit, partial(bar.advance, task))
            bar.remove_task(task)
            bar.console.print(f"{'wrote' if learned else 'kept'} {path}", markup=False)
