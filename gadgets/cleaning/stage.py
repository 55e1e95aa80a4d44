"""The cleaning stage: the order of its steps, and what it says."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...config.cleaning_settings import Step, chosen_steps
from ...config.settings import Settings
from ...core.cleaning.averages import disagreement, find_drifts
from ...core.cleaning.bursts import soften_bursts
from ...core.cleaning.clipping import clipped_count
from ...core.cleaning.content import is_image, is_noise
from ...core.cleaning.first_samples import mend_first_samples
from ...core.cleaning.hum import remove_hum
from ...core.cleaning.offset import remove_offset
from ...core.cleaning.padding import remove_padding, zero_lines
from ...core.cleaning.samples import Repair, Samples, counted
from ...core.cleaning.spikes import remove_spikes
from ...core.cleaning.tone import remove_tones
from ...core.cleaning.wrap import shifted, unwrapping_shift
from ..memory.estimate import preparing_bytes
from ..memory.ledger import LEDGER
from ..messages import FAULTS, KSpace
from ..sorting.energy import FarEcho
from .centring import Centring
from .channels import Channels
from .lines import check_lines, remove_ghost_or_warn
from .work import AXIS_NAMES, Work

_REPAIRS: dict[Step, Callable[[Samples], Repair | None]] = {
    "padding": remove_padding,
    "first-samples": mend_first_samples,
    "spikes": remove_spikes,
    "bursts": soften_bursts,
    "offset": remove_offset,
    "tone": remove_tones,
    "hum": remove_hum,
}
# Faults that strike at one moment, and faults that last.
_PASSING: tuple[Step, ...] = ("spikes", "bursts")
_LASTING: tuple[Step, ...] = ("first-samples", "offset", "tone", "hum")
# These steps need no agreement between the lines. `centre` then only keeps the matrix of the other slices.
_FOR_ANY_LINES: frozenset[Step] = frozenset({"centre", "channels", "sensors", "averages"})
_FOUND_AGAIN = "The other repairs uncovered more, which were treated alike"


def clean(kspaces: Iterable[KSpace], settings: Settings, report: Callable[[str], None]) -> Iterator[KSpace]:
    """Each k-space is passed on before the next is read. `report` gets one sentence for each cause in the scan."""
    cleaner, said, has_object = _Cleaner(settings), set(), False
    only_noise = None
    for kspace in kspaces:
        with LEDGER.promise(preparing_bytes(kspace), settings):
            cleaned = cleaner(kspace)
        has_object |= "noise" not in cleaned.findings
        for cause, sentence in cleaned.findings.items():
            # The outer slices of a stack are often empty, so only a whole scan of noise is a fault.
            if cause not in said and cause not in kspace.findings and cause != "noise":
                said.add(cause)
                label = kspace.counters.label()
                place = "" if label == "slice 0" else f" (first in {label})"
                report(f"{'warning: ' if cause in FAULTS else ''}{sentence.removesuffix('.')}{place}.")
        only_noise = cleaned.findings.get("noise")
        yield cleaned
    if only_noise and not has_object:
        report(f"warning: {only_noise}")


def without_mended(report: Callable[[str], None], settings: Settings) -> Callable[[str], None]:
    """`report` for the sorter, which need not ask the user to do what this stage does."""
    if "centre" not in chosen_steps(settings.clean):
        return report
    return lambda sentence: None if isinstance(sentence, FarEcho) else report(sentence)


class _Cleaner:
    """Cleans the k-spaces of one scan, in order."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings.input
        self._steps = chosen_steps(settings.clean) - ({"centre"} if settings.input.center else set())
        if settings.input.transformed:
            self._steps -= {"image"}
        self._channels = Channels(settings.input)
        self._centring = Centring()
        self._adapts = settings.adapt and settings.method == "cdl"

    def __call__(self, kspace: KSpace) -> KSpace:
        if not (self._steps or self._channels.are_given or self._settings.shift or self._adapts):
            return replace(kspace, repeats=(), arrival=None)
        work = Work(kspace)
        is_misread = bool(work.findings.keys() & {"axes", "image"})
        if "image" in self._steps and not is_misread and work.mean.is_judgeable and is_image(work.mean):
            work.find(
                "image",
                "The data look like an image, not like k-space, so the result shows their spectrum. "
                "Give the raw data, or set input.transformed=xy for an array",
            )
        steps = frozenset() if "image" in work.findings else self._steps
        if "clipping" in steps:
            _check_clipping(work)
        if "padding" in steps:
            _leave_out_zero_lines(work)
        _repair(work, ("padding",), steps)
        steps = steps if is_misread else _after_checking_lines(work, steps)
        if "centre" in steps:
            self._centring.leave_corner(work)
        self._channels.separate(work, find=bool(steps & {"channels", "sensors"}), subtract="sensors" in steps)
        if "sensors" in work.findings and not is_misread:  # the interference may have hidden the lines
            steps = _after_checking_lines(work, steps)
        _repair(work, _PASSING, steps)
        _repair_lasting(work, steps)
        if len(work.parts) > 1:
            _sum_averages(work, steps, self._adapts)
            # A faint fault shows only in the mean. Samples that have less weight already would lose it twice.
            _repair_lasting(work, steps - {"hum"} - (work.findings.keys() & {"first-samples"}))
        if "ghost" in steps and "clipping" not in work.findings:  # its glow in the background is no ghost
            remove_ghost_or_warn(work, may_warn="lines" in steps and not is_misread)
        if shift := self._settings.shift:
            work.move(lambda part: shifted(part, (shift[2], shift[1], shift[0] / work.oversampling)))
            work.find("shift", f"Moved the image by {', '.join(f'{part:g}' for part in shift)} fields of view")
        if work.mean.is_judgeable and not is_misread and "lines" not in work.findings:
            self._check_object(work, steps)
        work.remove_oversampling()
        if "centre" in steps:
            self._centring(work)
        return work.result()

    def _check_object(self, work: Work, steps: frozenset[Step]) -> None:
        if "noise" in steps and is_noise(work.mean):
            work.find(
                "noise",
                "The data hold noise and no object. Check the coil, the frequency and the pulses, "
                "that this is no noise scan, and which channels are sensors (input.sensors)",
            )
        elif "wrap" in steps and any(fields := unwrapping_shift(work.mean)[::-1]):
            names = [name for name, distance in zip(AXIS_NAMES[::-1], fields, strict=True) if distance]
            shift = np.add(self._settings.shift or 0, np.multiply(fields, (work.oversampling, 1, 1)))
            work.find(
                "wrap",
                f"The object wraps round the edges along {' and '.join(names)}. "
                f"Set input.shift={','.join(f'{part:g}' for part in shift.round(3))} to move it to the middle",
            )


def _leave_out_zero_lines(work: Work) -> None:
    lines = zero_lines(work.parts, work.mean)
    if count := sum(int(one.sum()) for one in lines):
        work.change(
            [Samples(part.data, part.weights * ~one[..., None]) for part, one in zip(work.parts, lines, strict=True)]
        )
        where = f" in {sum(one.any() for one in lines)} of {len(lines)} averages" if len(lines) > 1 else ""
        work.find("padding", f"Found {counted(count, 'missing line')}{where}, and took their zeros as not measured")


def _after_checking_lines(work: Work, steps: frozenset[Step]) -> frozenset[Step]:
    """The steps that are still to run."""
    if "lines" in steps:
        check_lines(work, [_REPAIRS[step] for step in _PASSING + _LASTING])
    return steps & _FOR_ANY_LINES if "lines" in work.findings else steps


def _repair(work: Work, order: tuple[Step, ...], steps: frozenset[Step]) -> bool:
    """Apply those of the steps that are chosen to each average. Returns whether any acted."""
    acted = False
    for step in [step for step in order if step in steps]:
        repairs: list[Repair | None] = []
        for part in work.parts:
            # Hum takes long to look for, and what the first average lacks, the others lack too.
            is_worth_it = step != "hum" or not repairs or repairs[0] is not None
            repairs.append(_REPAIRS[step](part) if is_worth_it and part.is_judgeable else None)
        if accounts := [repair.account for repair in repairs if repair]:
            work.change([repair.samples if repair else part for repair, part in zip(repairs, work.parts, strict=True)])
            more = f", and likewise in {counted(len(accounts) - 1, 'more average')}" if len(accounts) > 1 else ""
            if step not in _PASSING or step not in work.findings:
                work.find(step, accounts[0] + more)
            elif _FOUND_AGAIN not in work.findings[step]:
                work.find(step, _FOUND_AGAIN)
            acted = True
    if acted and "tone" in work.findings:
        work.noise_scan = None  # it holds the tone
    return acted


def _repair_lasting(work: Work, steps: frozenset[Step]) -> None:
    if _repair(work, _LASTING, steps):
        _repair(work, _PASSING, steps)  # they may have been hidden


def _sum_averages(work: Work, steps: frozenset[Step], keep_difference: bool) -> None:
    if "averages" in steps and work.mean.is_judgeable:
        if drifts := find_drifts(work.parts):
            work.change([drift.undone(part) for drift, part in zip(drifts, work.parts, strict=True)])
            phase = max(abs(drift.phase) for drift in drifts)
            pixels = np.abs([drift.pixels for drift in drifts]).max(0)
            shifts = [f"{pixels[2]:.2f} pixels along the readout"]
            shifts += [f"{pixels[axis]:.2f} along the {AXIS_NAMES[axis]} axis" for axis in (1, 0) if pixels[axis]]
            work.find(
                "averages",
                f"Aligned {len(drifts)} averages with the first: they differed by up to {phase:.2f} rad in phase "
                f"and {' and '.join(shifts)}",
            )
        if ratio := disagreement(work.parts, work.mean):
            work.find(
                "motion",
                f"The averages disagree by {ratio:.1f} times their noise, as after motion, so their mean may be "
                "blurred. Compare them one by one, and check that they are repeats of the same image",
            )
    work.sum_averages(keep_difference)


def _check_clipping(work: Work) -> None:
    if count := sum(clipped_count(part) for part in work.parts if part.is_judgeable):
        work.find(
            "clipping",
            f"The receiver has clipped {counted(count, 'sample')}, which distorts the contrast. "
            "Lower its gain and scan again",
        )
