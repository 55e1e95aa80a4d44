"""Turning a budget in CPU minutes into a number of steps.

The count is settled before the first step, since the rates depend on it. A resumed run takes it from its checkpoint.
"""

import copy
import time
from pathlib import Path

from ..config.assets import Asset
from ..config.errors import InputError
from ..config.tensor_file import TensorFile
from ..core.comparison_model import AnyModel, build_model
from .batches import training_batch
from .checkpoint import BUDGET, RunState
from .distributed import Team
from .images import ImageSet
from .learner import Learner
from .trainer import CHECKPOINT, take_step
from .training_recipe import Stage, TrainingRecipe

_TRIAL_SHARE = 0.02  # of the budget, and on top of it
_FEWEST_TRIAL_STEPS = 2
_ENDLESS = 10**9


def steps_within(
    minutes: float, recipe: TrainingRecipe, images: ImageSet, folder: Path, team: Team, start: Asset[AnyModel] | None
) -> int:
    """How many steps of the recipe, stretched in proportion, take this much CPU time here."""
    if team.size > 1 or team.device.type != "cpu":
        raise InputError("--minutes counts the CPU time of one process; with a GPU or torchrun, give --steps")
    if (folder / CHECKPOINT).exists():
        stored = TensorFile.read(folder / CHECKPOINT, "checkpoint")
        if stored.provenance.get(BUDGET) != minutes:
            raise InputError(f"{folder / CHECKPOINT} is of a run with another budget; choose another output folder")
        return TrainingRecipe.model_validate(stored.content["recipe"]).steps
    learner = Learner(copy.deepcopy(start.value) if start else build_model(recipe.architecture), recipe)
    trial_seconds = _TRIAL_SHARE * 60 * minutes / len(recipe.stages)
    recipe_seconds = sum(
        stage.steps * _seconds_per_step(learner, recipe, stage, images, team, trial_seconds) for stage in recipe.stages
    )
    return max(round(recipe.steps * 60 * minutes / recipe_seconds), 1)


def _seconds_per_step(
    learner: Learner, recipe: TrainingRecipe, stage: Stage, images: ImageSet, team: Team, trial_seconds: float
) -> float:
    trial = recipe.model_copy(update={"stages": [stage.model_copy(update={"steps": _ENDLESS})]})
    state = RunState(learner, trial, {}, [])
    take_step(state, learner, images, team)  # the first step also sets up the optimisers
    seconds, steps = 0.0, 0
    while steps < _FEWEST_TRIAL_STEPS or seconds < trial_seconds:
        # Reading a file for the first time is a cost that a long run hardly feels, so it is done off the clock.
        training_batch(images, stage.simulation, trial.step_seed(state.step), team.members(stage.batch))
        started = time.process_time()
        take_step(state, learner, images, team)
        seconds, steps = seconds + time.process_time() - started, steps + 1
    return max(seconds / steps, 1e-4)  # on Windows the clock ticks every 16 ms
