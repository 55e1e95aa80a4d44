"""The schema of a training recipe."""

from typing import Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from ..config.errors import InputError
from ..config.validation import validate
from ..core.architecture import Architecture
from .batches import Simulation
from .losses import SSIM_WEIGHT, Loss
from .stage_templates import spelt_out


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Stage(_Strict):
    steps: PositiveInt
    guide_only: bool = Field(default=False, description="Train the guide as a denoiser, without the solver.")
    batch: PositiveInt = Field(default=1, description="Examples per step, over all processes.")
    simulation: Simulation = Simulation()
    loss: Loss = "mse"
    ssim_weights: tuple[NonNegativeFloat, NonNegativeFloat] = Field(
        default=(SSIM_WEIGHT, SSIM_WEIGHT), description="In the loss, for single slices and for slabs."
    )
    dictionaries: dict[str, PositiveFloat] = Field(
        default={}, description="Names or files, and how often each is drawn."
    )
    iterations: tuple[PositiveInt, PositiveInt] = Field(default=(64, 64), description="Range of T, log-uniform.")
    tracked: PositiveInt = Field(default=28, description="T − T′: the last iterations, through which gradients flow.")
    network_rate: NonNegativeFloat = 1e-4
    scalar_rate: NonNegativeFloat = Field(
        default=1e-2, description="For all but the CNN: β, t, the guided net's head, step sizes."
    )
    filter_rate: NonNegativeFloat = Field(default=0, description="For the dictionaries under `tune`.")
    muon_rate: NonNegativeFloat = Field(
        default=0, description="If not 0, the U-Net's inner layers learn at this rate with the optimiser Muon."
    )
    guide_weight: NonNegativeFloat = Field(
        default=0.1, description="For the energy net: the weight of the guide's own loss, which keeps it a clean image."
    )
    sparsity_weight: NonNegativeFloat = Field(
        default=0, description="A reward for the mean of log Λ. It raises Λ wherever that costs little."
    )
    twin_weight: NonNegativeFloat = Field(
        default=0, description="A penalty on the difference between the Λ-maps of `simulation.twins`."
    )
    without: tuple[
        Literal["coarse_share", "slab_ridge", "left_behind", "gap_rounds", "weighs_columns", "head_start"], ...
    ] = Field(default=(), description="Parts of the architecture that this stage leaves out.")
    instead: dict[Literal["slab_ridge", "slab_beta"], PositiveFloat] = Field(
        default={}, description="Values that this stage uses in place of the architecture's."
    )
    half_precision: bool = Field(default=False, description="Run the guide in bfloat16, if the CPU has it.")
    decay: float = Field(
        default=0.6, ge=0, le=1, description="The last part of the stage, over which all rates fall to 0."
    )

    @model_validator(mode="after")
    def _complete(self) -> "Stage":
        if any(low > high for low, high in (self.iterations, self.simulation.noise_variance)):
            raise ValueError("a range is written [low, high]")
        return self

    def varied(self, architecture: Architecture) -> Architecture:
        changes: list[tuple[str, float]] = [*self.instead.items(), *((name, 0) for name in self.without)]
        return architecture.model_copy(update=dict(changes))

    def rate_factor(self, step: int) -> float:
        warm_up = (step + 1) / min(50, 1 + self.steps // 20)
        return min(warm_up, 1, (self.steps - step) / max(self.decay * self.steps, 1))


class TrainingRecipe(_Strict):
    version: Literal[1] = 1
    seed: int = Field(default=0, ge=0)
    architecture: Architecture = Architecture()
    tune: dict[str, str] = Field(
        default={}, description="Dictionaries to train with the model: new name, and where it starts."
    )
    smooth_tuning: bool = Field(default=False, description="Allow only smooth changes of the filters under `tune`.")
    templates: dict[str, dict[str, Any]] = Field(
        default={}, exclude=True, description="Keys that stages share, by name. Loading moves them into the stages."
    )
    stages: list[Stage] = Field(min_length=1)
    validate_every: PositiveInt = Field(default=500, description="Steps.")
    validation_images: PositiveInt = 6

    @model_validator(mode="before")
    @classmethod
    def _apply_templates(cls, values: Any) -> Any:
        """Checkpoints and models store whole stages, so how a recipe shares its keys never makes it another run."""
        if not isinstance(values, dict) or not isinstance(values.get("stages"), list):
            return values
        return values | {"stages": spelt_out(values["stages"], values.get("templates") or {}, Stage), "templates": {}}

    @field_validator("stages", mode="before")
    @classmethod
    def _name_wrong_keys(cls, stages: Any) -> Any:
        if not isinstance(stages, list):
            return stages
        return [validate(Stage, stage, ["like"]) if isinstance(stage, dict) else stage for stage in stages]

    @model_validator(mode="after")
    def _consistent(self) -> "TrainingRecipe":
        if not self.architecture.has_guide and any(stage.guide_only for stage in self.stages):
            raise ValueError("only the nets guided and energy have a `guide_only` stage")
        if self.architecture.is_comparison:
            if self.tune or any(stage.dictionaries for stage in self.stages):
                raise ValueError(f"the net {self.architecture.net} uses no dictionaries")
        elif not all(stage.guide_only or stage.dictionaries for stage in self.stages):
            raise ValueError("a stage needs `dictionaries`")
        if any(name == "model" or not name.replace("-", "").isalnum() for name in self.tune):
            raise ValueError("names under `tune` are letters, digits and hyphens, and not 'model'")
        return self

    @property
    def steps(self) -> int:
        return sum(stage.steps for stage in self.stages)

    def locate(self, step: int) -> tuple[int, int]:
        """The stage that a step belongs to, and the step's number in it."""
        for index, stage in enumerate(self.stages):
            if step < stage.steps:
                return index, step
            step -= stage.steps
        raise IndexError("the recipe has ended")

    def step_seed(self, step: int) -> list[int]:
        return [self.seed, *self.locate(step)]

    def with_steps(self, steps: int) -> "TrainingRecipe":
        """The stages stretched in proportion. The last keeps at least one step."""
        counts = [stage.steps * steps // self.steps for stage in self.stages[:-1]]
        counts.append(steps - sum(counts))
        stages = [stage.model_copy(update={"steps": n}) for stage, n in zip(self.stages, counts, strict=True) if n]
        return self.model_copy(update={"stages": stages})

    def for_fine_tuning(self, architecture: Architecture) -> "TrainingRecipe":
        """Without the guide's own stage, which would undo what it learned with the solver."""
        if architecture.is_comparison != self.architecture.is_comparison:
            raise InputError(
                f"a recipe for the net {self.architecture.net} cannot fine-tune a {architecture.net} model"
            )
        stages = [stage for stage in self.stages if not stage.guide_only]
        return self.model_copy(update={"architecture": architecture, "stages": stages or self.stages})
