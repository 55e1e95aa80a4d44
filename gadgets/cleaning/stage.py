"""The cleaning stage."""

from collections.abc import Callable, Iterable, Iterator

from ...config.settings import Settings
from ..messages import KSpace


def clean(kspaces: Iterable[KSpace], settings: Settings, report: Callable[[str], None]) -> Iterator[KSpace]:
    yield from kspaces
