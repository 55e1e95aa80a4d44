"""`cdl-lambda train`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from ..config.errors import InputError
from ..config.printable import printable
from .options import Credit, parse_assignments

_FINE_TUNING = {"energy": "fine-tune", "guided": "guided"}


def train(
    data: Annotated[
        list[Path],
        typer.Option(metavar="DIR", help="Reference images. Repeat it for several folders, which get equal shares."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for model.safetensors and the checkpoint.")
    ],
    recipe: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="A shipped recipe, or a YAML file. With --model, it may be left out."),
    ] = None,
    validation: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Images to validate on.  [default: 15% of the subjects]")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stretch the recipe to this many steps.")
    ] = None,
    minutes: Annotated[
        float | None, typer.Option(metavar="X", help="Stretch the recipe to about this much CPU time.")
    ] = None,
    batch: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Examples per step, over all processes.  [default: the recipe's]"),
    ] = None,
    model: Annotated[str | None, typer.Option(metavar="NAME|FILE", help="Fine-tune this model.")] = None,
    device: Annotated[str, typer.Option(metavar="cpu|cuda|mps", help="Where to train.")] = "cpu",
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A key of the recipe. Repeatable.")
    ] = None,
    credit: Credit = "",
) -> None:
    """Train or fine-tune a model.

    Run the same command again to resume.

    \b
    Examples:
      cdl-lambda train --data images -o tuned --model default --minutes 20
      cdl-lambda train --data images -o run --recipe default
    """
    if recipe is None and model is None:
        raise InputError("give --recipe to train a new model, or --model to fine-tune one")
    if minutes is not None and steps:
        raise InputError("give --steps or --minutes, not both")
    if minutes is not None and not 0 < minutes < math.inf:
        raise InputError(f"--minutes cannot be {minutes:g}; it must be more than 0")

    from ..config.assets import load_model
    from ..training import trainer
    from ..training.budget import steps_within
    from ..training.distributed import join_team
    from ..training.images import ImageSet
    from ..training.recipes import load_recipe
    from ..training.training_recipe import TrainingRecipe
    from .step_progress import step_progress

    start = load_model(model) if model else None
    recipe = recipe or _FINE_TUNING.get(start.value.architecture.net if start else "")
    if recipe is None:
        raise InputError("only the nets energy and guided have a recipe for fine-tuning; give --recipe")
    plan = load_recipe(TrainingRecipe, recipe, parse_assignments(assignments))
    plan = plan.for_fine_tuning(start.value.architecture) if start else plan
    plan = plan.with_steps(steps) if steps else plan
    if batch:
        plan = plan.model_copy(update={"stages": [stage.model_copy(update={"batch": batch}) for stage in plan.stages]})
    images = ImageSet.open(*data)
    images, held_out = (images, ImageSet.open(validation)) if validation else images.split(0.15, plan.seed)
    with _flushing_denormals(), join_team(device) as team, step_progress(quiet=team.rank > 0) as bar:
        if minutes:
            plan = plan.with_steps(steps_within(minutes, plan, images, output, team, start))
            bar.console.print(f"{minutes:g} CPU minutes are {plan.steps} steps")
        state = trainer.start_run(plan, images, output, team, start, credit, minutes)
        task = bar.add_task("training", total=plan.steps, completed=state.step)
        for progress in trainer.train(state, images, held_out, output, team):
            if progress.step:
                bar.update(task, completed=progress.step, description=f"loss {progress.loss:7.3f}")
            if progress.scores:
                when = f"step {progress.step}" if progress.step else "before tuning"
                bar.console.print(f"{when}: validation SSIM {{ssim}}, MSE {{mse}}".format(**progress.scores))
        bar.console.print(printable(f"wrote {output / trainer.MODEL}"))


@contextmanager
def _flushing_denormals() -> Iterator[None]:
    """They arise in decaying momenta, and slow a CPU down many times. What runs afterwards may need them."""
    import torch

    was_flushing = not torch.tensor(torch.finfo(torch.float32).tiny, dtype=torch.float32) / 2
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(was_flushing)
