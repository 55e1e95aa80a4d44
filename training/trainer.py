"""The training loop: a random dictionary per step, and truncated back-propagation."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import nn

from ..config.assets import Asset, write_model
from ..config.dictionary_file import write_dictionary
from ..config.errors import InputError
from ..core.comparison_model import AnyModel, build_model
from .augmentation import log_uniform
from .batches import training_batch
from .checkpoint import BUDGET, RunState
from .distributed import Team
from .images import ImageSet
from .learner import Learner
from .monitor import Monitor
from .older_runs import BEGUN_EARLIER, stages_begun_earlier, without_newer_keys
from .recipes import provenance
from .training_recipe import TrainingRecipe

CHECKPOINT, MODEL = "checkpoint.safetensors", "model.safetensors"
_CHECKPOINT_SECONDS = 60


@dataclass(frozen=True)
class Progress:
    step: int
    loss: float
    scores: dict[str, float] | None = None


def start_run(
    recipe: TrainingRecipe,
    images: ImageSet,
    folder: Path,
    team: Team,
    start: Asset[AnyModel] | None,
    credit: str,
    minutes: float | None = None,
) -> RunState:
    """A new run, or the one whose checkpoint is in `folder`."""
    torch.manual_seed(recipe.seed)
    origin, digest = provenance(images, credit), start.digest if start else None
    if begun := stages_begun_earlier(folder / CHECKPOINT):
        recipe, origin[BEGUN_EARLIER] = without_newer_keys(recipe, begun), begun
        if start:  # a shipped model names the file that it had then
            start.value.architecture, digest = recipe.architecture, start.provenance.get("replaces", digest)
    learner = Learner(start.value if start else build_model(recipe.architecture), recipe).to(team.device)
    if start:
        origin |= {"started from": digest, "credit of the start": start.provenance.get("credit", "")}
    if minutes:
        origin[BUDGET] = minutes
    state = RunState(learner, recipe, origin, [])
    if (folder / CHECKPOINT).exists():
        state.restore(folder / CHECKPOINT)
    elif (folder / MODEL).exists():
        raise InputError(f"{folder / MODEL} exists without its checkpoint; choose another output folder")
    for stage in recipe.stages[recipe.locate(min(state.step, recipe.steps - 1))[0] :]:
        team.members(stage.batch)
    team.check_agreement(state.step)
    return state


def train(state: RunState, images: ImageSet, validation: ImageSet, folder: Path, team: Team) -> Iterator[Progress]:
    """Run to the recipe's end, reporting each step, and a model that is fine-tuned before the first.

    Only the first process validates and writes.
    """
    recipe, wrapped = state.recipe, team.wrap(state.learner)
    with ExitStack() as stack:
        monitor = None
        if team.rank == 0:
            monitor = stack.enter_context(closing(Monitor(folder, validation, recipe.validation_images, state.step)))
        if monitor and state.step == 0 and "started from" in state.origin:
            yield Progress(0, math.nan, monitor.validate(state.learner, recipe.stages[0], 0))
        saved = time.monotonic()
        while state.step < recipe.steps:
            index, step = recipe.locate(state.step)
            stage, started = recipe.stages[index], time.process_time()
            loss, scores = take_step(state, wrapped, images, team), None
            state.cpu_seconds += time.process_time() - started
            if monitor:
                monitor.log_loss(loss, state.step)
                if state.step % recipe.validate_every == 0 or step + 1 == stage.steps:
                    scores = monitor.validate(state.learner, stage, state.step)
                    _export(state, folder, scores)
                if scores or time.monotonic() - saved > _CHECKPOINT_SECONDS:
                    state.save(folder / CHECKPOINT)
                    saved = time.monotonic()
            yield Progress(state.step, loss, scores)


def take_step(state: RunState, wrapped: nn.Module, images: ImageSet, team: Team) -> float:
    index, step = state.recipe.locate(state.step)
    stage, seed = state.recipe.stages[index], state.recipe.step_seed(state.step)
    if step == 0:
        state.optimisers = state.learner.optimisers(stage)
    rng = np.random.default_rng([*seed, 0, 1])
    shares = np.array([*stage.dictionaries.values()])
    dictionary = str(rng.choice([*stage.dictionaries], p=shares / shares.sum())) if stage.dictionaries else ""
    batch = training_batch(images, stage.simulation, seed, team.members(stage.batch))

    state.learner.zero_grad()
    loss = wrapped(batch, stage, dictionary, round(log_uniform(*stage.iterations, rng)))
    loss.backward()
    if not nn.utils.clip_grad_norm_(state.learner.parameters(), 1.0).isfinite():
        raise InputError(f"training diverged at step {state.step + 1}; lower the recipe's rates")
    for optimiser in state.optimisers:
        for group in optimiser.param_groups:
            group["lr"] = group["base"] * stage.rate_factor(step)
        optimiser.step()
    state.step += 1
    return loss.item()


def _export(state: RunState, folder: Path, scores: dict[str, float]) -> None:
    facts = state.origin | {
        "steps": state.step,
        "cpu minutes": round(state.cpu_seconds / 60, 1),
        "validation": scores,
        "recipe": state.recipe.model_dump(mode="json"),
    }
    write_model(folder / MODEL, state.learner.model, facts)
    for name in state.recipe.tune:
        write_dictionary(folder / f"{name}.safetensors", state.learner.dictionary(name), facts)
