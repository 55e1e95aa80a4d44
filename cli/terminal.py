"""Messages and progress. All of it goes to stderr, since stdout may carry an MRD stream."""

import logging
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..config.printable import printable
from ..gadgets.memory.free import is_allocation_failure

_TRAIN_EXTRA = ("sporco", "skimage", "tensorboard")


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def say_error(error: BaseException, source: object = None) -> None:
    """One line with the cause. CDL_LAMBDA_DEBUG=1 adds the traceback."""
    if os.environ.get("CDL_LAMBDA_DEBUG"):
        traceback.print_exception(error)
    cause = " ".join(_cause(error).split())
    say(f"error: {cause}" if source is None or str(source) in cause else f"error: {source}: {cause}")


def say_warning(message: Warning | str, category: type[Warning], *where: object) -> None:
    """For `warnings.showwarning`. Importing ismrmrd switches on the warnings meant for programmers, too."""
    if os.environ.get("CDL_LAMBDA_DEBUG") or issubclass(category, UserWarning | RuntimeWarning):
        say(f"warning: {' '.join(str(message).split())}")


class _Saying(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def saying_when_compiling() -> Iterator[None]:
    log, handler = logging.getLogger("cdl_lambda.core.kernels.compile_notice"), _Saying()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def _cause(error: BaseException) -> str:
    if is_allocation_failure(error):
        return "out of memory"
    if isinstance(error, OSError):
        reason = error.strerror or str(error) or type(error).__name__
        return f"{error.filename}: {reason}" if error.filename else reason
    if isinstance(error, ValueError):
        return str(error)
    if isinstance(error, ModuleNotFoundError) and (error.name or "").partition(".")[0] in _TRAIN_EXTRA:
        return f"this needs {error.name}, from the train extra: run pip install '.[train]' in a clone of cdl-lambda"
    return f"unexpected {type(error).__name__}: {error} (CDL_LAMBDA_DEBUG=1 shows where)"


@contextmanager
def slice_progress(label: str, unit: str = "slices") -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total). A terminal gets a bar, and a log a line at each quarter."""
    if not sys.stderr.isatty():

        def log(done: int, total: int) -> None:
            if done and 4 * done // total > 4 * (done - 1) // total:
                say(f"{label}: {done} of {total} {unit} done")

        yield log
        return

    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
