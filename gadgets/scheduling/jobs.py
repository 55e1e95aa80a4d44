"""How the parts of one piece of work get their threads and their memory."""

import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TypeVar

from ...core.workspace import Workspace

Item = TypeVar("Item")
Result = TypeVar("Result")
Report = Callable[[str], None]


@dataclass(frozen=True)
class Jobs:
    """Results come in the order of their items, and are let go of once they are taken."""

    pool: Executor
    reserve: Callable[[int], AbstractContextManager[None]]  # waits until so many bytes are free, and holds them
    setup_bytes: int
    job_bytes: int

    def set_up(self, job: Callable[[Report], Result], report: Report) -> Result:
        """On this thread. What the job says is passed on once its memory is free, since `report` may wait."""
        notes: list[str] = []
        with self.reserve(self.setup_bytes):
            result = job(notes.append)
        for note in notes:
            report(note)
        return result

    def small(self, job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """All start now, and reserve no memory."""
        running = deque(self.pool.submit(job, item) for item in items)
        return (running.popleft().result() for _ in range(len(running)))

    def side_by_side(self, job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """All start now, or as soon as their memory is free."""
        return self.small(lambda item: self._reserved(job, item), items)

    def in_turn(self, job: Callable[[Item, Workspace], Result], items: Sequence[Item]) -> Iterator[Result]:
        """One at a time, which bounds the memory. The next runs while a result is used, in the same workspace."""

        def start(item: Item, workspace: Workspace) -> tuple[Future[Result], weakref.ref[Workspace]]:
            return self.pool.submit(self._reserved, job, item, workspace), weakref.ref(workspace)

        running, in_use = start(items[0], Workspace())
        for following in range(1, len(items) + 1):
            workspace = in_use() or Workspace()
            result = running.result()
            if following < len(items):
                running, in_use = start(items[following], workspace)
            # The result may have to wait for a peer. Only a running job may then hold the memory that it reserved.
            del workspace
            yield result

    def _reserved(self, job: Callable[..., Result], *arguments: object) -> Result:
        with self.reserve(self.job_bytes):
            return job(*arguments)
