"""The state of a run. Batches depend on the step number alone, so no random state is stored."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from ..config.errors import InputError
from ..config.tensor_file import TensorFile
from .learner import Learner
from .training_recipe import TrainingRecipe

BUDGET = "budget in cpu minutes"


@dataclass
class RunState:
    learner: Learner
    recipe: TrainingRecipe
    origin: dict[str, Any]  # the data, the starting model and the budget
    optimisers: list[torch.optim.Optimizer]
    step: int = 0  # steps done
    cpu_seconds: float = 0.0

    def save(self, path: Path) -> None:
        tensors = {f"learner/{name}": tensor for name, tensor in self.learner.state_dict().items()}
        for number, optimiser in enumerate(self.optimisers):
            for index, entries in optimiser.state_dict()["state"].items():
                tensors |= {f"optimiser/{number}/{index}/{name}": tensor for name, tensor in entries.items()}
        content = {"step": self.step, "cpu seconds": self.cpu_seconds, "recipe": self.recipe.model_dump(mode="json")}
        TensorFile("checkpoint", tensors, content, self.origin).write(path)

    def restore(self, path: Path) -> None:
        """Stages that had not begun may have changed; nothing else."""
        stored = TensorFile.read(path, "checkpoint")
        step, before = stored.content["step"], TrainingRecipe.model_validate(stored.content["recipe"])
        current = before.locate(step - 1)[0]
        differences = [
            key for key in ("data", "started from", BUDGET) if stored.provenance.get(key) != self.origin.get(key)
        ]
        differences += [
            key
            for key in ("seed", "architecture", "tune", "smooth_tuning")
            if getattr(before, key) != getattr(self.recipe, key)
        ]
        if before.stages[: current + 1] != self.recipe.stages[: current + 1]:
            differences.append("stages or steps")
        if differences:
            raise InputError(f"{path} is of a run with other {', '.join(differences)}; choose another output folder")
        self.step, self.cpu_seconds = step, stored.content["cpu seconds"]
        self.learner.load_state_dict(_below(stored, "learner/"))
        self.optimisers = self.learner.optimisers(self.recipe.stages[current])
        for number, optimiser in enumerate(self.optimisers):
            state: dict[int, dict[str, torch.Tensor]] = {}
            for key, tensor in _below(stored, f"optimiser/{number}/").items():
                index, name = key.split("/")
                state.setdefault(int(index), {})[name] = tensor
            optimiser.load_state_dict(optimiser.state_dict() | {"state": state})


def _below(stored: TensorFile, prefix: str) -> dict[str, torch.Tensor]:
    return {name.removeprefix(prefix): tensor for name, tensor in stored.tensors.items() if name.startswith(prefix)}
