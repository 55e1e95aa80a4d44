"""The scan's `.mat` file is the truth."""

import numpy as np
import pytest
import scipy.io
from mrd2_scans import line, marge_parts, marge_request, stream_of
from sorted_scans import load, refusal

KSPACE = np.random.default_rng(0).normal(size=(8, 6, 20)).view(complex).astype(np.complex64)
ROUTES = pytest.mark.parametrize("route", ["tep", "local"])


@ROUTES
@pytest.mark.parametrize(("axes", "direction"), [((0, 1, 2), 1), ((1, 2, 0), 1), ((2, 0, 1), -1)])
def test_axes_lengths_offset_and_dwell_time(tmp_path, route, axes, direction):
    fov = (80.5, 160.25, 200)
    path = marge_request(tmp_path / "a.mrd", KSPACE, route, axes=axes, fov=fov, dfov=(5, -22, 31), direction=direction)
    (slab,) = load(path).slabs
    np.testing.assert_array_equal(slab.data[0], KSPACE)
    assert slab.geometry.field_of_view == tuple(fov[axis] for axis in axes)
    assert slab.geometry.position == (5, -22, 31) and not slab.geometry.oriented
    np.testing.assert_array_equal(slab.readout.axes, np.eye(3)[list(axes)] * [[direction], [1], [1]])
    assert slab.readout.dwell_us == pytest.approx(100)


@ROUTES
def test_estimated_partitions_are_not_measurements(tmp_path, route):
    (slab,) = load(marge_request(tmp_path / "a.mrd", KSPACE, route, measured=6)).slabs
    np.testing.assert_array_equal(slab.data[0, :6], KSPACE[:6])
    assert slab.averages.any((1, 2)).tolist() == 6 * [True] + 2 * [False]


@pytest.mark.parametrize(
    ("extra", "cause"),
    [(line(KSPACE[0, 0]), "comes twice"), (line(KSPACE[0, 0], 6), "does not fit"), (line([1j]), "does not fit")],
)
def test_lines_that_marge_would_not_send(tmp_path, extra, cause):
    header, lines = marge_parts(KSPACE, "tep")
    (tmp_path / "a.mrd").write_bytes(stream_of(header, [*lines, extra]))
    assert cause in refusal(tmp_path / "a.mrd")


@ROUTES
def test_the_requests_that_marge_wrote(shared_data, route):
    mat = shared_data / "raw/other-writers/marge-rare.mat"
    (slab,), (same,) = load(shared_data / f"raw/mrd2/marge-{route}-route-2.2.0.mrd").slabs, load(mat).slabs
    np.testing.assert_array_equal(slab.data[0], scipy.io.loadmat(mat)["kSpace3D"].astype(np.complex64))
    np.testing.assert_array_equal(slab.averages, same.averages)
    assert (slab.geometry, slab.readout.axes, slab.readout.frame) == (
        same.geometry,
        same.readout.axes,
        same.readout.frame,
    )
    assert slab.readout.dwell_us == pytest.approx(same.readout.dwell_us)


def test_the_measured_phantom(shared_data):
    (slab,) = load(shared_data / "raw/other-writers/marge-mrd2.mrd").slabs
    assert slab.data.shape == (1, 10, 60, 60) and slab.geometry.field_of_view == (160, 160, 160)
    assert np.unravel_index(abs(slab.data[0]).argmax(), (10, 60, 60)) == pytest.approx((5, 30, 30), abs=1)
