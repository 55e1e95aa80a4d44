"""The planes of a slab as one volume, block by block."""

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from ...core.mri.partitions import Partitions
from ...core.solver.blocks import OVERLAP, WIDE_OVERLAP, blocks
from ..scheduling.jobs import Jobs
from .drafts import Draft
from .filter_choice import Filters
from .plane_solver import PlaneSolver
from .planes import Planes


def solve_volume(solver: PlaneSolver, planes: Planes, filters: Filters | None, jobs: Jobs) -> Iterator[list[Draft]]:
    """The drafts in order, as each block completes some."""
    assert filters is not None
    parts = _blended(solver, planes, filters, jobs)
    if planes.before_transform is None or not planes.has_holes_along_kz:
        yield from parts
        return
    averages, drafts = planes.before_transform.averages, [draft for part in parts for draft in part]
    (drafts,) = jobs.small(lambda whole: _removed_where_measured(whole, averages), [drafts])
    yield drafts


def _blended(solver: PlaneSolver, planes: Planes, filters: Filters, jobs: Jobs) -> Iterator[list[Draft]]:
    overlap = WIDE_OVERLAP if planes.lacks_partitions else OVERLAP
    plan = blocks(len(planes), planes.mask.numel() * len(filters.numbers), overlap)
    solved = jobs.in_turn(lambda block, workspace: solver.drafts(planes, filters, block.slices, workspace), plan)
    fading: dict[int, Draft] = {}
    for block, following, drafts in zip(plan, [*plan[1:], None], solved, strict=True):
        complete = []
        for weight, draft in zip(block.weights, drafts, strict=True):
            if earlier := fading.pop(draft.index, None):
                image = weight * draft.image + (1 - weight) * earlier.image
                draft = replace(draft if weight > 0.5 else earlier, image=image)
            if following and draft.index in following.slices:
                fading[draft.index] = draft
            else:
                complete.append(draft)
        yield complete


def _removed_where_measured(drafts: list[Draft], averages: Tensor) -> list[Draft]:
    """What the image has in the missing partitions is not something that was taken from the data."""
    measured = Partitions(averages[None], len(drafts)).measured()
    removed = measured.weigh(torch.stack([draft.misfit() for draft in drafts]))
    return [replace(draft, measured_misfit=part) for draft, part in zip(drafts, removed, strict=True)]
