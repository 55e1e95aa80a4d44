"""All that training changes, as one module, so that DistributedDataParallel can wrap it."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..config.assets import load_dictionary
from ..config.errors import InputError
from ..core.comparison_model import AnyModel, ComparisonModel
from ..core.nets.energy import EnergyNet
from ..core.nets.guided import GuidedNet
from ..core.nets.rounds import rounds
from ..core.solver.dictionary import Dictionary
from .batches import Batch
from .losses import loss_value, twin_difference
from .muon import Muon
from .smooth_tuning import tune_smoothly
from .training_recipe import Stage, TrainingRecipe

_TRAINED_ROUNDS = 4  # more would cost time, and show the guide nothing new


class Prediction(NamedTuple):
    """In the target's units."""

    image: Tensor
    noise: Tensor  # the level in x₀, for each slice
    guide: Tensor | None  # of an energy net, beside the solver's image
    maps: Tensor | None  # Λ, in noise levels
    early_guide: Tensor | None = None  # of one of the rounds that fill gaps


class Learner(nn.Module):
    def __init__(self, model: AnyModel, recipe: TrainingRecipe) -> None:
        super().__init__()
        self.model = model.requires_grad_().train()
        self.tuned = nn.ModuleDict(
            {name: load_dictionary(start).value.requires_grad_() for name, start in recipe.tune.items()}
        )
        for tuned in self.tuned.values() if recipe.smooth_tuning else ():
            assert isinstance(tuned, Dictionary)
            tune_smoothly(tuned)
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

    def predict(self, batch: Batch, stage: Stage, dictionary: str, iterations: int) -> Prediction:
        net, architecture = self.model.net, stage.varied(self.model.architecture)
        measurement, guide, maps, early = batch.measurement(self.device, architecture.weighs_columns), None, None, None
        if isinstance(net, GuidedNet | EnergyNet):
            net.guide.half_precision = self._in_half_precision(stage)
        if isinstance(net, EnergyNet) and architecture.gap_rounds:
            with torch.no_grad():
                *given, measurement = rounds(net.guide, measurement, min(architecture.gap_rounds, _TRAINED_ROUNDS))
            if given and batch.trained_round is not None:
                early = net.guide(given[int(batch.trained_round * len(given))])
        if isinstance(self.model, ComparisonModel):
            image = net(measurement)
        elif stage.guide_only and isinstance(net, GuidedNet | EnergyNet):
            image = net.guide(measurement)
        else:
            problem = self.model.pose(measurement, self.dictionary(dictionary), architecture)
            if isinstance(net, EnergyNet):
                guide = net.guide(measurement)
                maps = self.model.adapted(problem, net.from_guide(problem, guide))
            else:
                maps = self.model.maps(problem)
            image = self.model.solve(problem, maps, iterations, iterations - stage.tracked)
        unit = measurement.unit * (batch.kspace[0].numel() / batch.target[0].numel()) ** 0.5
        guide, early = (None if one is None else one * unit for one in (guide, early))
        return Prediction(image * unit, (measurement.start_noise * unit).mean((1, 2)), guide, maps, early)

    def forward(self, batch: Batch, stage: Stage, dictionary: str, iterations: int) -> Tensor:
        image, noise, guide, maps, early = self.predict(batch, stage, dictionary, iterations)
        target, ssim_weight = batch.target.to(self.device), stage.ssim_weights[batch.depth > 1]

        def loss(result: Tensor) -> Tensor:
            return loss_value(stage.loss, result, target, noise, batch.margin, batch.depth, ssim_weight)

        total = loss(image) if guide is None else loss(image) + stage.guide_weight * loss(guide)
        if early is not None:
            total = (total + loss(early)) / 2
        if maps is not None and stage.sparsity_weight:
            total = total - stage.sparsity_weight * (maps + 1e-3).log().mean()
        if maps is not None and stage.twin_weight and batch.has_twins:
            total = total + stage.twin_weight * twin_difference(maps, target)
        return total

    def _in_half_precision(self, stage: Stage) -> bool:
        """A CPU without bfloat16 emulates it, many times slower."""
        has_bfloat16 = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)  # older releases cannot tell
        return stage.half_precision and self.device.type == "cpu" and has_bfloat16()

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
        return (
            [adam, Muon([{"params": inner, "base": stage.muon_rate}], stage.muon_rate, self._in_half_precision(stage))]
            if inner
            else [adam]
        )
