"""Refuse what is not Cartesian imaging."""

import numpy as np

from ...config.errors import InputError
from .encoding import Encoding
from .energy import peak, profile
from .lines import Lines
from .readout import Readouts

MAYBE_CARTESIAN = ("epi", "other")
OVERRIDE = "if they do lie on a Cartesian grid, set input.trajectory=cartesian"
FEWEST_SPOKES = 16
SIMILAR_ENERGY = 0.4  # of the strongest line's. Phase encoding takes some lines far below it


def check_declared_trajectory(encoding: Encoding) -> None:
    if encoding.trajectory != "cartesian":
        raise InputError(
            f"non-Cartesian data are not supported, and the header's trajectory is '{encoding.trajectory}'; {OVERRIDE}"
        )


def check_spatial_encoding(lines: Lines) -> None:
    if not np.ptp(lines.counter("kspace_encode_step_1")):
        raise InputError(
            "the data have no spatial encoding: kspace_encode_step_1 is the same in every line, "
            "as in a spectrum, a calibration or a sequence without labels"
        )


def check_not_radial(readouts: Readouts) -> None:
    """Some converters call every trajectory Cartesian. Spokes show: each of them crosses the centre of k-space."""
    steps, energies = profile(readouts.lines.counter("kspace_encode_step_1"), readouts.energies)
    has_echo = peak(readouts.echo, prominence=10.0) is not None
    if len(steps) >= FEWEST_SPOKES and has_echo and energies.min() > SIMILAR_ENERGY * energies.max():
        raise InputError(
            "every line holds an echo of similar strength, so the data are non-Cartesian (radial) "
            f"or have no spatial encoding; {OVERRIDE}"
        )


def grid_directions(trajectories: list[np.ndarray], steps: np.ndarray) -> np.ndarray | None:
    """Which lines run backwards, if the stored trajectories (samples, dimensions) are the rows of one even grid."""
    if len({line.shape for line in trajectories}) != 1 or min(trajectories[0].shape) < 2 or not np.ptp(steps):
        return None
    kx, ky = (np.array([line[:, axis] for line in trajectories], np.float64) for axis in (0, 1))
    if not (np.isfinite(kx).all() and np.isfinite(ky).all()):
        return None
    backwards = kx[:, -1] < kx[:, 0]
    kx[backwards] = kx[backwards, ::-1]
    columns, column_spacing = np.linspace(kx[0, 0], kx[0, -1], kx.shape[1], retstep=True)
    row_spacing, first_row = np.polyfit(steps, ky[:, 0], 1)
    rows = first_row + row_spacing * steps[:, None]
    on_grid = np.abs(kx - columns).max() < 0.05 * column_spacing and np.abs(ky - rows).max() < 0.05 * abs(row_spacing)
    return backwards if on_grid else None
