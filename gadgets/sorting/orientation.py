"""The stage that gives k-space its directions in the patient."""

from collections.abc import Callable, Iterable, Iterator

from ...config.settings import Settings
from ..messages import KSpace


def orient(kspaces: Iterable[KSpace], settings: Settings, report: Callable[[str], None]) -> Iterator[KSpace]:
    yield from kspaces
