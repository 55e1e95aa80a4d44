"""The coil covariance of an imaging sample, from noise-only readouts."""

import numpy as np

from ..messages import NoiseScan
from .energy import check_finite
from .lines import Lines, Report, counted
from .oversampling import crop_readout, cropped_size
from .readout import Readouts

NOISE_LINES = 512  # only the latest count, which keeps the time linear when every slice brings its own


def measure_noise(noise: Lines, dwell: float, readouts: Readouts, report: Report) -> NoiseScan | None:
    """Noise variance is proportional to the bandwidth, 1 / dwell time. `dwell` is that of the imaging lines."""
    coils = len(readouts.lines.samples[0])
    if (odd := noise.channels != coils).any():
        report(f"Left out {counted(odd.sum(), 'noise line')} whose channel count is not {coils}.")
        noise = noise.select(~odd)
    total, count = np.zeros((coils, coils), np.complex128), 0
    for head, line in zip(noise.heads, noise.samples, strict=True):
        if readouts.discards_cut:
            line = line[:, head["discard_pre"] : max(line.shape[1] - int(head["discard_post"]), 0)]
        check_finite(line, "the noise scan")
        if not line.any():
            continue
        line = line.astype(np.complex128)
        if readouts.oversampling > 1:  # the receiver's filter falls off in the part that the image loses
            line = crop_readout(line, cropped_size(line.shape[1], readouts.oversampling))
        own_dwell = float(head["sample_time_us"])
        known = 0 < own_dwell < np.inf and 0 < dwell < np.inf
        if known and own_dwell != dwell:
            report(f"Scaled the noise scan from its dwell time of {own_dwell:g} µs to the image's {dwell:g} µs.")
        elif not known:
            report("A dwell time is missing: took the noise scan to have that of the image.")
        total += (line @ line.conj().T) * (own_dwell / dwell if known else 1.0)
        count += line.shape[1]
    if len(noise) and not count:
        report("The noise scan holds only zeros, and was not used.")
    return NoiseScan(total / count, count) if count else None
