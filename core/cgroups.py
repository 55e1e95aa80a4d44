"""The control groups through which Linux limits a container or service."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROC, CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")


def limiting_groups(controller: str) -> Iterator[tuple[Path, int]]:
    """The folder and cgroup version of our group and of each above it, since any of them may have a limit.

    A container sees its own group as the root, so some of the folders may not exist.
    """
    try:
        memberships = [line.split(":", 2) for line in (PROC / "self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, place in memberships:
        if not controllers or controller in controllers.split(","):
            mount, version = (CGROUPS / controller, 1) if controllers else (CGROUPS, 2)
            own = PurePosixPath(place.lstrip("/"))
            yield from ((mount / group, version) for group in (own, *own.parents))
