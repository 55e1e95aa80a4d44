"""Drawing from an iterator on a thread, so that work starts while the input is still arriving."""

import queue
import threading
from collections.abc import Generator, Iterable
from typing import TypeVar

Item = TypeVar("Item")


def read_ahead(items: Iterable[Item], depth: int) -> Generator[Item, None, None]:
    """Yield `items` while a thread draws at most `depth` more. An error of `items` is raised in its turn.

    After an early close the thread ends as soon as the draw that it is waiting for returns.
    """
    drawn: queue.SimpleQueue[tuple[Item] | BaseException | None] = queue.SimpleQueue()
    room, closed = threading.Semaphore(depth), threading.Event()

    def draw() -> None:
        try:
            for item in items:
                drawn.put((item,))
                room.acquire()
                if closed.is_set():
                    break
        except BaseException as error:
            drawn.put(error)
        else:
            drawn.put(None)

    # A daemon, because it may be waiting on a connection that never ends.
    threading.Thread(target=draw, name="cdl-read-ahead", daemon=True).start()
    try:
        while (entry := drawn.get()) is not None:
            if isinstance(entry, BaseException):
                raise entry
            yield entry[0]
            room.release()
    finally:
        closed.set()
        room.release()
