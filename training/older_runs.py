"""Resuming a run that release 0.3.0 or an earlier one began.

The shipped recipes and models have gained keys since. Such a run goes on without them, as it began.
"""

from pathlib import Path

from ..config.assets import SINCE_VERSION_2
from ..config.tensor_file import TensorFile
from .training_recipe import Stage, TrainingRecipe

BEGUN_EARLIER = "begun before release 0.4.0"
_NEWER_SIMULATION = {"decay", "lines", "gaps", "twins"}


def stages_begun_earlier(checkpoint: Path) -> int:
    """How many stages such a run has begun. 0 for any other run."""
    if not checkpoint.exists():
        return 0
    stored = TensorFile.read(checkpoint, "checkpoint")
    if stored.content["recipe"]["architecture"].keys() & SINCE_VERSION_2:
        return int(stored.provenance.get(BEGUN_EARLIER, 0))
    return TrainingRecipe.model_validate(stored.content["recipe"]).locate(stored.content["step"] - 1)[0] + 1


def without_newer_keys(recipe: TrainingRecipe, begun: int) -> TrainingRecipe:
    """In the architecture, and in the first `begun` stages."""
    architecture = type(recipe.architecture)(**recipe.architecture.model_dump(exclude=set(SINCE_VERSION_2)))
    stages = [*map(_without_newer_keys, recipe.stages[:begun]), *recipe.stages[begun:]]
    return recipe.model_copy(update={"architecture": architecture, "stages": stages})


def _without_newer_keys(stage: Stage) -> Stage:
    keys = stage.model_dump(exclude={"twin_weight": True, "simulation": _NEWER_SIMULATION})
    return Stage.model_validate(keys | {"without": [part for part in stage.without if part not in SINCE_VERSION_2]})
