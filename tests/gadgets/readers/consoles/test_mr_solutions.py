import numpy as np
import pytest
from console_files import MRS_TEXT, SPACE, head, noisy, write_mr_solutions
from raw_files import fft
from sorted_scans import load, refusal

from cdl_lambda.gadgets.messages import Counters

VOLUME = head()
KSPACE = fft(VOLUME, SPACE)


@pytest.mark.parametrize("kind", [0x13, 0x14, 0x15, 0x16])
def test_a_volume_of_any_sample_type(tmp_path, kind):
    result = load(write_mr_solutions(tmp_path / "scan.MRD", np.round(500 * KSPACE), kind))
    np.testing.assert_allclose(result.pixels[0, 0] / 500, VOLUME, atol=5e-3)
    assert result.slabs[0].geometry.field_of_view == (250, 250, 6)


def test_slices_echoes_and_experiments(tmp_path):
    kspace = noisy(np.zeros((2, 3, 4, 1, 6, 8)))
    slabs = load(write_mr_solutions(tmp_path / "scan.mrd", kspace)).slabs
    for slab, (experiment, echo, number) in zip(slabs, np.ndindex(2, 3, 4), strict=True):
        assert slab.counters == Counters(slice=number, contrast=echo, repetition=experiment)
        assert slab.geometry.position == (0, 0, 8 * (number - 2))
        np.testing.assert_array_equal(slab.data[0], kspace[experiment, echo, number])


@pytest.mark.parametrize("samples", [2, 3, 5, 1008])
def test_a_sample_count_that_is_also_the_id_of_an_mrd_message(tmp_path, samples):
    kspace = noisy(np.zeros((1, 4, samples)))
    np.testing.assert_array_equal(load(write_mr_solutions(tmp_path / "scan.mrd", kspace)).slabs[0].data[0], kspace)


def test_what_the_file_leaves_open_is_said(tmp_path):
    path = tmp_path / "scan.mrd"
    assert "no field of view" in load(write_mr_solutions(path, KSPACE, text="")).notes
    assert (
        "views per segment" in load(write_mr_solutions(path, KSPACE, text=MRS_TEXT.replace("seg, 1", "seg, 8"))).notes
    )
    assert "Did not use input.axes" in load(path, axes="syx").notes
    assert "spectra" in refusal(write_mr_solutions(path, KSPACE[:1, :1]))


def test_the_measured_head(shared_data):
    path = shared_data / "raw/head-52mT-sensors/scan1.mrd"
    result = load(path)
    (slab,) = result.slabs
    expected = np.fromfile(path, "<c8", 128 * 24 * 128, offset=512).reshape(128, 24, 128)
    np.testing.assert_array_equal(slab.data[0], expected.transpose(1, 0, 2))
    assert slab.geometry.field_of_view == (250, 250, 180)
    # With views and partitions in any other order, the signal would not gather at the centre of both.
    partition, view, _ = np.unravel_index(abs(slab.data[0]).argmax(), (24, 128, 128))
    assert abs(partition - 12) <= 1 and abs(view - 64) <= 1


def with_variables(**variables):
    return MRS_TEXT.replace(":END", "".join(f":VAR {name}, {value}\r\n" for name, value in variables.items()) + ":END")


@pytest.mark.parametrize(("views", "partitions"), [(1, 0), (0, 1), (1, 1), (0, 0)])
def test_views_that_are_stored_from_the_centre_outwards(tmp_path, views, partitions):
    volume = head(5, 8, 40)
    stored = fft(volume, SPACE)
    stored = stored[:, [4, 3, 5, 2, 6, 1, 7, 0]] if views else stored
    stored = stored[[2, 1, 3, 0, 4]] if partitions else stored
    text = with_variables(centric_on=views, pe2_centric_on=partitions, pe1_order=0, rfnum=2)
    result = load(write_mr_solutions(tmp_path / "scan.mrd", stored, text=text))
    np.testing.assert_allclose(result.pixels[0, 0], volume, atol=1e-5)
    assert result.notes.count("Sorted") == views + partitions and "warning" not in result.notes


@pytest.mark.parametrize(("name", "order"), [("pe1_order", 3), ("pe2_centric_on", 2), ("centric_on", 2)])
def test_an_unknown_order_is_named(tmp_path, name, order):
    result = load(write_mr_solutions(tmp_path / "scan.mrd", KSPACE, text=with_variables(**{name: order})))
    assert f"warning: The scan has {name} {order}," in result.notes
    np.testing.assert_allclose(result.pixels[0, 0], VOLUME, atol=1e-5)
