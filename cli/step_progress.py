"""The progress bar of `train`."""

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


def step_progress(quiet: bool = False) -> Progress:
    console = Console(stderr=True, soft_wrap=True, highlight=False, markup=False, emoji=False, quiet=quiet)
    return Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console, transient=True)
