"""The offset of a magnet's field as a polynomial, with the region in which it holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

Axes = tuple[tuple[float, float, float], ...]  # three unit vectors

MAX_ORDER = 20
# The faces, edges and corners of a cube. Planes across them enclose a head or a slab closely.
_NORMALS = np.array([normal for normal in product((0, 1, -1), repeat=3) if any(normal)], float)
_NEAREST_FACE = 0.2  # keeps the centre inside a region of any shape
_SLOPE_STEP = 0.15  # of the region's half size: how far inside its edge the slope is taken


def as_axes(vectors: np.ndarray | Sequence[Sequence[float]]) -> Axes:
    return tuple((float(x) + 0.0, float(y) + 0.0, float(z) + 0.0) for x, y, z in vectors)


def monomials(points: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """(point, term), of `points` (point, 3) and `powers` (term, 3)."""
    count = int(powers.max()) + 1
    x, y, z = (np.vander(points[:, axis], count, True).T.copy()[powers[:, axis]] for axis in range(3))
    x *= y
    x *= z
    return x.T


def coefficient_cube(powers: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Indexed by the three powers."""
    cube = np.zeros(powers.max(0) + 1)
    np.add.at(cube, tuple(powers.T), coefficients)
    return cube


def enclosing_faces(points: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """The `faces` of a region that holds a box of ±`margin` around each point."""
    limits = (points @ _NORMALS.T).max(0) + abs(_NORMALS) @ margin
    return np.column_stack([_NORMALS, limits.clip(_NEAREST_FACE)])


@dataclass(frozen=True, eq=False)
class FieldMap:
    """A place p in mm has the coordinates q = (p − centre) / half_size, and the offset Σ cube[i, j, k] q₀ⁱ q₁ʲ q₂ᵏ."""

    cube: np.ndarray  # Hz
    centre: np.ndarray
    half_size: np.ndarray
    faces: np.ndarray | None = None  # (face, 4): it holds where face[:3] · q ≤ face[3] for all. None if not known
    axes: Axes | None = None  # the directions of p's three axes in the magnet
    frame: str = ""  # whose x, y and z those are
    has_lengths: bool = True  # false if the mm are those of an assumed field of view
    date: str = ""

    def hertz(self, places: np.ndarray) -> np.ndarray:
        """At (..., 3) in mm. A polynomial diverges outside its region, so from there on the field keeps its slope."""
        points = self._scaled(places).reshape(-1, 3)
        if self.faces is None:
            return self._polynomial(points).reshape(places.shape[:-1])
        edge = points.clip(-1, 1)  # first, so that a place above a thin slab takes the field right below it
        edge /= self._reach(edge).clip(1)[:, None]
        values, beyond = self._polynomial(edge), np.linalg.norm(points - edge, axis=1)
        outside = beyond > 1e-9
        steps = beyond[outside] / _SLOPE_STEP
        inner = self._polynomial(edge[outside] - (points - edge)[outside] / steps[:, None])
        values[outside] += (values[outside] - inner) * steps
        return values.reshape(places.shape[:-1])

    def reach(self, places: np.ndarray) -> np.ndarray:
        """How far out each place lies: 0 at the centre of the region, and 1 on its edge. 0 if it is not known."""
        return self._reach(self._scaled(places))

    def _scaled(self, places: np.ndarray) -> np.ndarray:
        return (places - self.centre) / self.half_size

    def _reach(self, points: np.ndarray) -> np.ndarray:
        if self.faces is None:
            return np.zeros(points.shape[:-1])
        return np.tensordot(self.faces[:, :3] / self.faces[:, 3:], points, (1, -1)).max(0)

    def _polynomial(self, points: np.ndarray) -> np.ndarray:
        if not len(points):
            return np.zeros(0)
        x, y, z = (np.vander(points[:, axis], count, True) for axis, count in enumerate(self.cube.shape))
        planes = (x @ self.cube.reshape(len(self.cube), -1)).reshape(len(points), *self.cube.shape[1:])
        return np.einsum("pj,pj->p", np.einsum("pjk,pk->pj", planes, z), y)
