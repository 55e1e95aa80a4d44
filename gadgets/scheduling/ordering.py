"""Work that starts as its input arrives, and whose results leave in the same order."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import closing
from typing import TypeVar

from .read_ahead import read_ahead

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_order(
    groups: Iterable[list[Item]], start: Callable[[list[Item]], Iterator[Result]], pool: Executor, ahead: int
) -> Generator[tuple[Item, Iterator[Result]], None, None]:
    """Yield each item with an iterator that waits for its results, or raises its error.

    `start` runs on the pool, for at most `ahead` groups in advance. An item that is alone in its group gets all of
    the results, and otherwise each gets one.
    """
    started = ((group, pool.submit(start, group)) for group in groups)
    with closing(read_ahead(started, ahead)) as arrivals:
        for group, work in arrivals:
            if len(group) == 1:
                yield group[0], _when_done(work)
            else:
                yield from zip(group, _one_each(_when_done(work)), strict=False)


def gathered(items: Iterable[Item], regroup: Callable[[list[Item]], Iterable[Result]]) -> Iterator[Result]:
    """`regroup` of all the items. If they break off, that is done with those before the error, which then follows."""
    arrived: list[Item] = []
    failure = None
    try:
        for item in items:
            arrived.append(item)
    except Exception as error:
        failure = error
    if arrived:
        yield from regroup(arrived)
    if failure:
        raise failure


def _when_done(work: Future[Iterator[Result]]) -> Iterator[Result]:
    yield from work.result()


def _one_each(results: Iterator[Result]) -> Iterator[Iterator[Result]]:
    """An iterator for each result. After a failure, all that follow raise it too."""
    failures: list[Exception] = []

    def following() -> Iterator[Result]:
        if failures:
            raise failures[0]
        try:
            result = next(results)
        except Exception as error:
            failures.append(error)
            raise
        yield result

    while True:
        yield following()
