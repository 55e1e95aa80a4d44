"""`cdl-lambda learn-dictionary`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Credit, parse_assignments
from .terminal import say, slice_progress


def learn_dictionary(
    data: Annotated[Path, typer.Option(metavar="DIR", help="The folder of reference images.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUTPUT", help="A .safetensors file, or with --recipe a folder.")
    ],
    recipe: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="A recipe for a set or grid of dictionaries.")
    ] = None,
    filters: Annotated[int | None, typer.Option(metavar="K", help="The number of filters.  [default: 32]")] = None,
    kernel: Annotated[
        int | None, typer.Option(metavar="N", help="The side of a filter, in pixels.  [default: 9]")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key of the recipe, for every dictionary. Repeatable."),
    ] = None,
    credit: Credit = "",
) -> None:
    """Learn dictionaries from reference images.

    Run the same command again to resume a set.

    \b
    Examples:
      cdl-lambda learn-dictionary --data images -o knee.safetensors --filters 32 --kernel 9
      cdl-lambda learn-dictionary --data images -o dictionaries --recipe paper-dictionaries
    """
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
    for path, spec in planned.items():
        with slice_progress(path.stem, "patches") as progress:
            learned = learn_file(path, spec, images, credit, progress)
        say(f"{'wrote' if learned else 'kept'} {path}")
