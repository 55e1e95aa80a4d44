"""The warning for lines that do not make one image."""

from collections.abc import Callable, Iterable

from ...core.cleaning.agreement import Cause, Misfit, find_misfit
from ...core.cleaning.ghost import remove_ghost
from ...core.cleaning.samples import Repair, Samples
from ...core.cleaning.spikes import remove_spikes
from .work import Work

_CAUSES: dict[Cause, str] = {
    "unsorted": "they seem to be in the order in which they were measured, and must be sorted by their phase encoding",
    "reversed": "every second line seems to be reversed, and must be turned round or flagged as reversed",
    "slipped": "samples seem to be lost, so that the later lines have slipped along the readout",
    "turned": "each seems to have its own phase, as when the receiver does not follow the phase of RF spoiling",
}


def check_lines(work: Work, repairs: Iterable[Callable[[Samples], Repair | None]]) -> None:
    """A fault that one of the `repairs` can undo, or a ghost, is not the lines' own."""
    samples = work.mean
    misfit = find_misfit(samples) if samples.is_judgeable else None
    # To the repairs, a strong line that is out of place is a burst, and so is an echo that has slipped.
    if misfit and misfit.cause != "unsorted":
        for step in [remove_spikes] if misfit.cause == "slipped" else repairs:
            if samples.is_judgeable and (repair := step(samples)):
                samples = repair.samples
        if samples is not work.mean:
            misfit = find_misfit(samples) if samples.is_judgeable else None
        if misfit and (ghost := remove_ghost(samples)) and misfit.is_mended(samples, ghost.samples):
            return
    if misfit:
        _warn(work, misfit)


def remove_ghost_or_warn(work: Work, may_warn: bool) -> None:
    """Lines that do not agree draw something like a ghost, of which the right phases remove only a part."""
    ghost = remove_ghost(work.mean) if work.mean.is_judgeable else None
    if not ghost:
        return
    misfit = find_misfit(work.mean, caution=0.4) if may_warn else None
    if misfit and not misfit.is_mended(work.mean, ghost.samples):
        _warn(work, misfit)
    else:
        work.change([ghost.samples])
        work.find("ghost", ghost.account)


def _warn(work: Work, misfit: Misfit) -> None:
    work.find(
        "lines",
        f"The lines do not agree with each other, so the image is wrong: {_CAUSES[misfit.cause]}. "
        "docs/guide/troubleshooting.md lists the causes under 'The lines do not agree'",
    )
