"""The gadget: sorted k-space in, one image per slice out. It hands the steps of `slab.py` to the scheduler."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from ...config.errors import InputError
from ...config.settings import Settings
from ...core.threads import usable_cores, worker_pool
from ..memory.admission import Budget
from ..memory.estimate import Solver, preparing_bytes
from ..memory.ledger import LEDGER
from ..messages import Image, KSpace
from ..scheduling.jobs import Jobs
from ..scheduling.ordering import gathered, in_order
from .adapting import Adaptation, adapt_to
from .imaging import zero_filled_images
from .loaded_method import DICTIONARY_OPTIONS, Method, load_method, provenance, with_own_iterations
from .plane_solver import PlaneSolver
from .slab import reconstruct_slab
from .stacks import Slab, stacks

# Takes a slice or slab with its images, and gives the images that follow from them, as they come.
AfterImages = Callable[[KSpace, Iterator[Image]], Iterator[Image]]


class CdlGadget:
    """Reconstructs with fixed settings. Without `adapt` and `adjacent_slices`, a slice depends on its own slab only.

    With `explain`, each image carries what a report shows.
    """

    def __init__(
        self,
        settings: Settings,
        report: Callable[[str], None] = lambda sentence: None,
        explain: bool = False,
        afterwards: Sequence[AfterImages] = (),
    ) -> None:
        self.report, self.explain, self._afterwards = report, explain, afterwards
        self.method = load_method(settings, report) if settings.method == "cdl" else None
        self.settings = settings = with_own_iterations(settings, self.method)
        self.provenance = provenance(settings, self.method)
        self.adaptation: Adaptation | None = None  # of the latest scan
        self._solver = PlaneSolver(self.method, settings, explain) if self.method else None
        self._joins = bool(settings.adjacent_slices and self._solver and self._solver.in_3d)
        if self.method is None and (unused := [key for key in DICTIONARY_OPTIONS if getattr(settings, key)]):
            report(f"Zero-filling uses no dictionary: ignored {', '.join(unused)}.")
        if settings.adjacent_slices and self.method and not self._joins:
            report("This model or `solve_3d` does not allow volumes: ignored adjacent_slices.")

    def __call__(self, kspace: KSpace) -> Iterator[Image]:
        return self.images([kspace])

    def images(self, kspaces: Iterable[KSpace]) -> Iterator[Image]:
        with closing(self.each(kspaces)) as results:
            for _, images in results:
                yield from images

    def each(self, kspaces: Iterable[KSpace]) -> Generator[tuple[KSpace, Iterator[Image]], None, None]:
        """Yield each k-space, in order, with an iterator that waits for its images or raises its error.

        The work starts as the k-spaces arrive, on as many cores as the memory allows, and one's failure does not stop
        the others. Use up each iterator before asking for the next pair. After its first item, `kspaces` is read on
        another thread, a few items ahead; with `adapt` or `adjacent_slices`, it is read to its end first. Adjacent
        slices come in the order of their places.
        """
        budget, kspaces = self._budget_for(kspaces)
        with worker_pool(budget.workers) as pool:
            if self._joins or (self.settings.adapt and isinstance(self.method, Method)):
                together = gathered(kspaces, partial(self._whole_scan, pool, budget))
            else:
                together = ([kspace] for kspace in kspaces)
            with closing(in_order(together, partial(self._start, pool, budget), pool, budget.workers)) as results:
                for kspace, images in results:
                    for stage in self._afterwards:
                        images = stage(kspace, images)
                    yield kspace, images

    def _budget_for(self, kspaces: Iterable[KSpace]) -> tuple[Budget, Iterator[KSpace]]:
        """It looks at a stream's first k-space, so it gives the k-spaces back."""
        is_whole, rest, solver = isinstance(kspaces, Sequence), iter(kspaces), None
        known = list(islice(rest, None if is_whole else 1))
        if self.method:
            filters = len(self.method.dictionary.value) if isinstance(self.method, Method) else 0
            solver = Solver(self.method.model.value.architecture.net, filters)
        budget = Budget(self.settings, solver, self.explain, known)
        wanted = (self.settings.workers or usable_cores()) if self.settings.device == "cpu" else 1
        budget.choose_workers(wanted, is_whole, self.report)
        return budget, chain(iter(known), rest)

    def _whole_scan(self, pool: Executor, budget: Budget, kspaces: list[KSpace]) -> list[list[KSpace]]:
        """What is solved together. The dictionary is adapted to it first, if that is asked for."""
        together = list(stacks(kspaces, self.report)) if self._joins else [[kspace] for kspace in kspaces]
        if not (self.settings.adapt and self._solver and isinstance(self.method, Method)):
            return together
        try:
            memory = budget.workers * max(map(budget.admit, together))
        except InputError:
            self.adaptation = None  # each k-space that is too large raises this in its turn
            return together
        with LEDGER.promise(memory, self.settings):
            slabs = [Slab.of(stack).kspace for stack in together]
            self.adaptation = adapt_to(slabs, self.method, self.settings, self.report, pool, self._solver.in_3d)
        self.report(self.adaptation.account)
        return together

    def _start(self, pool: Executor, budget: Budget, stack: list[KSpace]) -> Iterator[Image]:
        memory, slab = budget.admit(stack), Slab.of(stack)
        jobs = Jobs(pool, partial(LEDGER.promise, settings=self.settings), preparing_bytes(slab.kspace), memory)
        if not slab.kspace.data.any():
            self.report("All samples of a slice are zero, so its image is black.")
        if self._solver is None:
            return zero_filled_images(slab, self.settings.upsample, self.provenance, self.explain, jobs)
        return reconstruct_slab(slab, replace(self._solver, adaptation=self.adaptation), jobs, self.report)
