"""Planes through the model, alone or as a block."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch

from ...config.errors import InputError
from ...config.settings import Settings
from ...core.architecture import EFFORT
from ...core.model import Reconstruction
from ...core.noise.model import Noise
from ...core.workspace import Workspace
from .adapting import Adaptation
from .drafts import Draft, Posed, pose_plane
from .explaining import insight_into
from .filter_choice import Filters
from .loaded_method import ComparisonMethod, Method, provenance
from .planes import Planes


@dataclass(frozen=True)
class PlaneSolver:
    method: Method | ComparisonMethod
    settings: Settings
    explains: bool  # for a report
    adaptation: Adaptation | None = None

    @property
    def in_3d(self) -> bool:
        return self.settings.solve_3d and isinstance(self.method, Method) and self.method.model.value.net.solves_slabs

    @property
    def gives_details(self) -> bool:
        return self.explains or self.settings.lambda_maps > 0

    def filters_for(self, planes: Planes) -> Filters | None:
        """None for a comparison method."""
        if not isinstance(self.method, Method):
            return None
        whole = Filters.all_of(self.method.dictionary.value)
        return (self.adaptation and self.adaptation.filters) or whole.kept_for([planes], self.settings.keep_filters)

    def record(self, filters: Filters | None, in_3d: bool) -> dict[str, str]:
        """The provenance of the images that these filters make."""
        record = provenance(self.settings, self.method)
        if filters and isinstance(self.method, Method) and len(filters.numbers) < len(self.method.dictionary.value):
            record["kept_filters"] = ",".join(map(str, filters.numbers))
        if self.adaptation:
            record["adapted"] = "yes" if self.adaptation.filters else "no"
        return record | {"solved_in": "3D"} if in_3d else record

    @torch.inference_mode()
    def drafts(
        self, planes: Planes, filters: Filters | None, indices: range, workspace: Workspace | None = None
    ) -> list[Draft]:
        """Several planes are solved as one volume."""
        posed, details = [pose_plane(planes, index) for index in indices], filters if self.gives_details else None
        drafts = [
            Draft(plane, result.image[0].cpu(), insight_into(result, details) if details else None)
            for plane, result in zip(posed, self._solve(planes, posed, filters, workspace), strict=True)
        ]
        insights = [draft.insight for draft in drafts if draft.insight]
        if len(insights) < 2:
            return drafts
        objective = np.mean([insight.objective for insight in insights], 0)  # only the block's own is minimised
        return [
            replace(draft, insight=replace(one, objective=objective))
            for draft, one in zip(drafts, insights, strict=True)
        ]

    def _solve(
        self, planes: Planes, posed: list[Posed], filters: Filters | None, workspace: Workspace | None
    ) -> Iterator[Reconstruction]:
        device, settings, is_slab = self.method.device, self.settings, len(posed) > 1
        mask, noise = (
            planes.before_transform if is_slab and planes.before_transform else (planes.mask[None], planes.noise)
        )
        kspace, mask = torch.stack([plane.kspace for plane in posed]).to(device), mask.to(device)
        noise = Noise(noise.level.to(device), None if noise.envelope is None else noise.envelope.to(device))
        maps = [plane.unfolding_maps for plane in posed if plane.unfolding_maps is not None]
        if isinstance(self.method, ComparisonMethod):
            model = self.method.model.value
            if maps:
                raise InputError(f"{model.net.title} is a single-coil method, and cannot unfold undersampled coils")
            return iter([Reconstruction(model(kspace, mask, upsample=settings.upsample, noise=noise))])
        assert filters is not None
        architecture = self.method.model.value.architecture
        unfolds_alone = bool(maps) and not architecture.gap_rounds
        return self.method.model.value.slices(
            kspace,
            mask,
            filters.dictionary,
            upsample=settings.upsample,
            strength=settings.strength,
            iterations=settings.iterations * (EFFORT if unfolds_alone else 1),
            effort=architecture.effort(settings.iterations),
            noise=noise,
            sensitivities=torch.stack(maps).to(device) if maps else None,
            details=self.gives_details,
            slab=is_slab,
            workspace=workspace,
        )
