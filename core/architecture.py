"""The choices that a model file fixes."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from .comparison.base import ComparisonNet
from .comparison.modl import Modl
from .comparison.srdensenet import SrDenseNet
from .comparison.varnet import VarNet
from .nets.base import LambdaNet, ScalarNet
from .nets.energy import EnergyNet
from .nets.guided import GuidedNet
from .nets.paper import V1, V2, V3

# The nets that are not CDL-Λ, and the fields that they have.
_COMPARISON_FIELDS = {"modl": {"net", "width"}, "varnet": {"net", "width", "levels"}, "srdensenet": {"net", "width"}}
_FEW_FILTERS = 48
EFFORT = 3  # a factor on the iterations, since what was not measured is the last thing to converge


class Architecture(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    net: Literal["scalar", "v1", "v2", "v3", "guided", "energy", "modl", "varnet", "srdensenet"] = "guided"
    shrinkage: Literal["separate", "modulus", "aligned"] = Field(
        default="aligned", description="`aligned` is `separate` along and across the image's smooth phase."
    )
    width: int = Field(
        default=32,
        ge=1,
        le=256,
        description="Channels at the U-Net's top level, in MoDL's CNN, or SRDenseNet's growth rate.",
    )
    levels: int = Field(default=3, ge=1, le=6)
    filters: int = Field(default=32, ge=1, le=1024, description="The K that V1 and V2 are built for.")
    beta: float = Field(default=3.0, gt=0, description="Where training starts β.")
    adaptive_beta: bool = Field(default=False, description="Let β follow the filters' reach and the SNR.")
    balanced_steps: bool = Field(default=False, description="One FISTA step size per filter.")
    ridge: float = Field(
        default=0, ge=0, le=1, description="Weight of an ℓ2 term on the codes, as a share of 1/step size."
    )
    slab_ridge: float = Field(default=0, ge=0, le=1, description="Added to `ridge` in a slab, which has more codes.")
    slab_beta: float = Field(default=1, gt=0, description="A factor on β in a slab.")
    coarse_share: float = Field(
        default=0, ge=0, le=1, description="Up to this share of the filters have one code per measured voxel, not four."
    )
    left_behind: float = Field(default=0, ge=0, le=100, description="The weight in Λ of what the guide left behind.")
    gap_rounds: int = Field(default=0, ge=0, le=100, description="The most rounds in which the guide fills gaps.")
    weighs_columns: bool = Field(default=False, description="Trust columns with lines of interference less.")
    fits_decay: bool = Field(default=False, description="Model the decay of an echo train, where the data show one.")
    head_start: int = Field(default=0, ge=0, le=10, description="FISTA's momentum begins as after so many iterations.")
    iterations: int = Field(default=16, ge=1, le=10_000, description="Of FISTA, unless the settings state a number.")
    iterations_for_many: int = Field(
        default=0, ge=0, le=10_000, description="The least number of iterations with more than 48 filters."
    )

    @model_validator(mode="after")
    def _nothing_without_effect(self) -> "Architecture":
        if idle := self.model_dump(exclude_defaults=True).keys() - self.in_effect().keys():
            raise ValueError(f"the net {self.net} has no {', '.join(sorted(idle))}")
        if self.net == "energy" and self.shrinkage == "modulus":
            raise ValueError("the net energy gives two maps for each filter, so its shrinkage cannot be modulus")
        for name in ("coarse_share", "slab_ridge", "slab_beta", "left_behind", "gap_rounds"):
            if getattr(self, name) != type(self).model_fields[name].default and self.net != "energy":
                raise ValueError(f"the net {self.net} has no {name}")
        return self

    @property
    def is_comparison(self) -> bool:
        return self.net in _COMPARISON_FIELDS

    @property
    def has_guide(self) -> bool:
        return self.net in ("guided", "energy")

    def iterations_for(self, filter_count: int) -> int:
        """The filters share one step between them, so a large dictionary converges more slowly."""
        return max(self.iterations, self.iterations_for_many) if filter_count > _FEW_FILTERS else self.iterations

    def effort(self, iterations: int) -> int:
        """The factor by which these may grow where the solver is slow. Who asks for fewer than usual is in a hurry."""
        return EFFORT if self.gap_rounds and iterations >= self.iterations else 1

    def in_effect(self) -> dict[str, Any]:
        return self.model_dump(include=_COMPARISON_FIELDS.get(self.net))

    def build_comparison_net(self) -> ComparisonNet:
        if self.net == "varnet":
            return VarNet(self.width, self.levels)
        return {"modl": Modl, "srdensenet": SrDenseNet}[self.net](self.width)

    def build_net(self) -> LambdaNet:
        if self.is_comparison:
            raise ValueError(f"{self.net} is a comparison method, not a Λ-net")
        if self.net == "scalar":
            return ScalarNet()
        if self.net == "energy":
            return EnergyNet(self.width, self.levels)
        if self.net == "guided":
            return GuidedNet(self.width, self.levels, parts=1 if self.shrinkage == "modulus" else 2)
        if self.net == "v3":
            return V3(self.width, self.levels)
        return (V1 if self.net == "v1" else V2)(self.filters, self.width, self.levels)
