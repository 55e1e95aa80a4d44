"""What happens to one slice or slab, in order: whiten, solve, check, make images."""

from collections.abc import Callable, Iterator
from functools import partial

from ..messages import Image
from ..scheduling.jobs import Jobs
from .checking import check_draft
from .drafts import Draft
from .imaging import Restored, images_of, restore
from .plane_solver import PlaneSolver
from .planes import whiten
from .stacks import Slab
from .volume_solver import solve_volume


def reconstruct_slab(slab: Slab, solver: PlaneSolver, jobs: Jobs, report: Callable[[str], None]) -> Iterator[Image]:
    """Start the work. The iterator waits for each image."""
    # 1. Whiten: planes whose coils are independent, and whose noise is known.
    planes = jobs.set_up(partial(whiten, slab.kspace), report)
    filters = solver.filters_for(planes)

    # 2. Solve the convex problem of `core/model.py`, for each plane or for the volume.
    def solve_plane(index: int) -> Draft:
        (draft,) = solver.drafts(planes, filters, range(index, index + 1))
        return draft

    # 3. Check that what was removed is noise, and undo the whitening.
    def finish(draft: Draft) -> Restored:
        return restore(planes, draft, check_draft(planes, draft), solver.settings, solver.gives_details)

    if in_3d := solver.in_3d and len(planes) > 1:
        blocks = solve_volume(solver, planes, filters, jobs)
        finished: Iterator[Restored] = (plane for drafts in blocks for plane in jobs.small(finish, drafts))
    else:
        finished = jobs.side_by_side(lambda index: finish(solve_plane(index)), range(len(planes)))

    # 4. Make images: slices in the data's units, with their places and what explains them.
    return images_of(slab, planes, finished, filters, solver, solver.record(filters, in_3d))
