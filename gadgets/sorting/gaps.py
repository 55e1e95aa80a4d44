"""The stage that says how much of k-space is missing. It changes no sample."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...config.settings import Settings
from ...core.mri.coverage import holes, mirrored
from ..messages import FAULTS, KSpace

_LEAST_SHARE = 0.04  # less is a lost line, or the one by which an even matrix is lopsided
_CENTRAL = 3  # samples to each side of the centre, and at most a sixteenth of the matrix


def note_gaps(kspaces: Iterable[KSpace], settings: Settings, report: Callable[[str], None]) -> Iterator[KSpace]:
    """`report` gets at most one note and one warning for the scan."""
    said = set[str]()
    for kspace in kspaces:
        findings = _findings(kspace.averages > 0, settings.method != "zero-filled")
        for cause, sentence in findings.items():
            if cause not in said:
                said.add(cause)
                label = kspace.counters.label()
                place = "" if label == "slice 0" else f" (first in {label})"
                report(f"{'warning: ' if cause in FAULTS else ''}{sentence.removesuffix('.')}{place}.")
        yield replace(kspace, findings={**kspace.findings, **findings}) if findings else kspace


def _findings(measured: np.ndarray, is_inferred: bool) -> dict[str, str]:
    """Padding and the corners of an elliptical scan are no gaps: nothing was meant to be there."""
    if measured.all() or not measured.any():
        return {}
    missing, findings = ~measured & (holes(measured, (0, 1, 2)) | mirrored(measured)), {}
    if (share := missing.sum() / (missing | measured).sum()) > _LEAST_SHARE:
        effect = "the detail that it holds is inferred" if is_inferred else "the image may be blurred or aliased"
        findings["gaps"] = f"{share:.0%} of k-space was not measured, so {effect}."
    centre = tuple(slice(n // 2 - (reach := min(_CENTRAL, n // 16)), n // 2 + reach + 1) for n in measured.shape)
    if lost := int((~measured[centre].any(2)).sum()):
        count = "1 central line of k-space is" if lost == 1 else f"{lost} central lines of k-space are"
        findings["central-gaps"] = f"{count} missing, so brightness and contrast may be wrong. Repeat the scan."
    return findings
