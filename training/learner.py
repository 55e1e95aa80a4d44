"""All that training changes, as one module, so that DistributedDataParallel can wrap it."""

import torch
from torch import Tensor, nn

from ..config.assets import load_dictionary
from ..config.errors import InputError
from ..core.comparison_model import AnyModel, ComparisonModel
from ..core.nets.guided import GuidedNet
from ..core.solver.dictionary import Dictionary
from .batches import Batch
from .losses import loss_value
from .muon import Muon
from .training_recipe import Stage, TrainingRecipe


class Learner(nn.Module):
    def __init__(self, model: AnyModel, recipe: TrainingRecipe) -> None:
        super().__init__()
        self.model = model.requires_grad_().train()
        self.tuned = nn.ModuleDict(
            {name: load_dictionary(start).value.requires_grad_() for name, start in recipe.tune.items()}
        )
        names = {name for stage in recipe.stages for name in stage.dictionaries} - recipe.tune.keys()
        self._fixed = {name: load_dictionary(name).value for name in names}
        for name in [*names, *recipe.tune]:
            assert not isinstance(model, ComparisonModel)
            try:
                model.net.check(len(self.dictionary(name)))
            except ValueError as error:
                raise InputError(f"dictionary {name}: {error}") from None

    @property
    def device(self) -> torch.device:
        return next(self.model.parameters()).device

    def dictionary(self, name: str) -> Dictionary:
        found = self.tuned[name] if name in self.tuned else self._fixed[name].to(self.device)
        assert isinstance(found, Dictionary)
        return found

    def predict(self, batch: Batch, stage: Stage, dictionary: str, iterations: int) -> tuple[Tensor, Tensor]:
        """The images and the noise level of x₀, in the target's units."""
        measurement = batch.measurement(self.device)
        if isinstance(self.model, ComparisonModel):
            image = self.model.net(measurement)
        elif stage.guide_only and isinstance(self.model.net, GuidedNet):
            image = self.model.net.guide(measurement)
        else:
            problem = self.model.pose(measurement, self.dictionary(dictionary))
            image = self.model.solve(problem, self.model.maps(problem), iterations, iterations - stage.tracked)
        unit = measurement.unit * (batch.kspace[0].numel() / batch.target[0].numel()) ** 0.5
        return image * unit, (measurement.start_noise * unit).mean((1, 2))

    def forward(self, batch: Batch, stage: Stage, dictionary: str, iterations: int) -> Tensor:
        image, noise = self.predict(batch, stage, dictionary, iterations)
        return loss_value(stage.loss, image, batch.target.to(self.device), noise, batch.margin)

    def optimisers(self, stage: Stage) -> list[torch.optim.Optimizer]:
        """Each group's `base` is its rate before the schedule."""
        inner: list[Tensor] = []
        network: list[Tensor] = []
        scalars: list[Tensor] = []
        # Muon leaves out the layers that touch the image, which have at most this many channels on one side.
        outer = 2 if isinstance(self.model, ComparisonModel) else 8
        for name, parameter in self.model.named_parameters():
            if not name.startswith(("net.guide.", "net.unet.", "net.cnn.")):
                scalars.append(parameter)
            elif stage.muon_rate and parameter.ndim == 4 and min(parameter.shape[:2]) > outer:
                inner.append(parameter)
            else:
                network.append(parameter)
        rates = [
            (network, stage.network_rate),
            (scalars, stage.scalar_rate),
            ([*self.tuned.parameters()], stage.filter_rate),
        ]
        groups = [{"params": parameters, "base": rate} for parameters, rate in rates if parameters]
        adam = torch.optim.Adam(groups, betas=(0.9, 0.99))
        return [adam, Muon([{"params": inner, "base": stage.muon_rate}], stage.muon_rate)] if inner else [adam]
