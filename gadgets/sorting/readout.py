"""Place each line's samples along the readout: discards, reversed lines, asymmetric echo and oversampling."""

from dataclasses import dataclass

import numpy as np

from ...config.errors import InputError
from ...config.input_settings import InputSettings
from .axes import Axis
from .encoding import Encoding
from .energy import FarEcho, check_finite, is_far, peak, power
from .lines import Lines, Report, combined, commonest, counted


@dataclass(frozen=True)
class Readouts:
    lines: Lines  # without discards, and all running forwards
    starts: np.ndarray  # index of each line's first sample
    energies: np.ndarray  # of each line
    echo: np.ndarray  # the energy at each sample, summed over the usual lines
    size: int  # with oversampling
    oversampling: float
    discards_cut: bool
    guessed: bool  # header and lines do not settle the placement, so more lines may change it


def place_readouts(
    lines: Lines, encoding: Encoding, trailer_length: int | None, settings: InputSettings, report: Report
) -> Readouts:
    """`trailer_length` is the sample count of the scan's last line, if that is a noise scan or navigator."""
    size = settings.matrix[0] if settings.matrix else encoding.matrix[0]
    counts, stated = lines.lengths, lines.heads["center_sample"].astype(np.int64)
    pre, post = (lines.heads[name].astype(np.int64) for name in ("discard_pre", "discard_post"))
    reverse = lines.flagged("reverse", settings=settings)
    usual = _usual_line(combined(counts, pre, post, stated), reverse)
    cut = _cuts_discards(counts[usual], pre[usual], post[usual], size, settings, report)
    pre, post = pre * cut, post * cut
    lengths = counts - pre - post
    if lengths.min() < 1:
        raise InputError("the discards leave a line without samples; if they are wrong, set input.discards=ignore")
    samples = [
        line[:, first : first + length][:, :: -1 if backwards else 1]
        for line, first, length, backwards in zip(lines.samples, pre, lengths, reverse, strict=True)
    ]
    if reverse.any():
        doubt = "; if the console flags every line, set input.ignore_flags=reverse" if reverse.all() else ""
        report(f"Turned round {counted(reverse.sum(), 'reversed line')}{doubt}.")

    length = int(lengths[usual])
    energies, echo = _measure(samples, length)
    # raw2ismrmrd takes the size from the last line, whatever its kind, and always writes a symmetric echo.
    is_foreign = size == trailer_length != length and stated[usual] == counts[usual] // 2 and not settings.matrix
    guessed = bool(length != size and stated[usual] in (0, counts[usual] // 2))
    size, oversampling = _size_and_oversampling(length, size, is_foreign, encoding.oversampling, report)
    oversampling = settings.readout_oversampling or oversampling
    # Consoles that do not know where the echo is write 0, or half of either sample count.
    unknown = (stated == 0) | (stated == counts // 2) | ((stated == lengths // 2) & (lengths >= size))
    centres = np.where(reverse, lengths - 1 - (stated - pre), stated - pre)
    centres = np.where(unknown, np.where((stated == 0) | (lengths >= size), lengths // 2, stated - pre), centres)
    if settings.center:
        axis = Axis.around(settings.center[0], 0, length - 1, size)
    else:
        axis = _place_echo(int(centres[usual]), bool(unknown[usual]), echo, size, report)

    like_usual = (lengths == length) & (reverse | (stated == stated[usual]) | (length == axis.size))
    starts = np.where(like_usual, axis.offset, axis.size // 2 - centres)
    fits = (starts >= 0) & (starts + lengths <= axis.size)
    if not fits.all():
        report(f"Left out {counted((~fits).sum())} that did not fit the readout of {axis.size} samples.")
    trimmed = Lines(lines.heads, samples, lines.arrival).select(fits)
    return Readouts(trimmed, starts[fits], energies[fits], echo, axis.size, oversampling, cut, guessed)


def _usual_line(shapes: np.ndarray, reverse: np.ndarray) -> int:
    """The index of a line of the commonest shape, running forwards if any does."""
    eligible = reverse == reverse.all()
    return int(np.argmax(eligible & (shapes == commonest(shapes[eligible]))))


def _cuts_discards(count: int, pre: int, post: int, size: int, settings: InputSettings, report: Report) -> bool:
    if settings.discards == "auto" and pre == post > 0 and count == size:
        report(
            f"Kept all {count} samples of each line: they equal the matrix size, so the {pre} + {post} discards "
            "seem to be gone already (input.discards)."
        )
        return False
    if settings.discards != "ignore" and pre + post:
        report(f"Cut {pre} + {post} discard samples from the ends of each line.")
    return settings.discards != "ignore"


def _measure(samples: list[np.ndarray], usual_length: int) -> tuple[np.ndarray, np.ndarray]:
    energies, echo = np.empty(len(samples)), np.zeros(usual_length)
    for index, line in enumerate(samples):
        line_power = power(line)
        energies[index] = line_power.sum()
        if len(line_power) == usual_length:
            echo += line_power
    check_finite(energies, "the k-space")
    return energies, echo


def _size_and_oversampling(
    length: int, size: int, is_foreign: bool, stated: float, report: Report
) -> tuple[int, float]:
    if is_foreign:
        report(f"The header's readout size {size} is a noise or navigator line's: took {length} (input.matrix).")
        return length, stated
    if not 0 < size < length:
        return max(size, length), stated
    mismatch = f"The lines have {length} samples, but the header says {size}"
    if length % size == 0 and stated == 1:
        report(f"{mismatch}: took this as readout oversampling (input.readout_oversampling).")
        return length, length / size
    report(f"{mismatch}: kept them all (input.readout_oversampling).")
    return length, stated


def _place_echo(centre: int, is_guess: bool, echo: np.ndarray, size: int, report: Report) -> Axis:
    length, strongest = len(echo), peak(echo)
    if not 0 <= centre < length:
        report("center_sample lies outside the line, and was ignored (input.center).")
        centre, is_guess = length // 2, True
    misplaced = strongest is not None and is_far(strongest, centre, length)
    if strongest is not None and misplaced and is_guess and length < size:
        report(f"center_sample does not mark the echo: took sample {strongest}, where it peaks (input.center).")
        centre = strongest
    elif misplaced:
        fact = f"The echo peaks at sample {strongest}, not at {centre}"
        report(FarEcho(f"{fact}; if it is asymmetric, set input.center and input.matrix."))
    if length == size and not is_far(centre, length // 2, length):
        return Axis(size, size // 2)
    axis = Axis.around(centre, 0, length - 1, size)
    if axis.size > size:
        report(f"Enlarged the readout from {size} to {axis.size} samples to centre the echo (input.center).")
    return axis
