import json
import runpy
from pathlib import Path

import mrd_peers as peers
import numpy as np
import pydicom
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from raw_files import clean_xml, complex_noise, fft, ifft, make_lines, stream_bytes, write_clean
from scenes import as_kspace, coil_maps, head, masks, measured

import cdl_lambda
from cdl_lambda.cli.main import run
from cdl_lambda.config.loader import load_settings
from cdl_lambda.config.settings import Settings
from cdl_lambda.core.noise.self_check import interference_lines
from cdl_lambda.core.noise_model import Noise
from cdl_lambda.gadgets.messages import CHECK_LIMITS, Check, Counters, Geometry, Image, Place
from cdl_lambda.gadgets.readers.reading import read_scan
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget
from cdl_lambda.gadgets.recon.checking import ScanWarnings, check_across, check_plane
from cdl_lambda.gadgets.recon.planes import split_into_planes
from cdl_lambda.gadgets.sorting.sorter import sort_scan

SIZE, LEVEL = 64, 0.08
CLEAN = fft(head(SIZE))
GOOD = measured(CLEAN, 1, LEVEL)


def check_of(data, averages=1, **settings):
    (image,) = CdlGadget(Settings(**settings))(as_kspace(data.reshape(-1, 1, *data.shape[-2:]), averages))
    return image.check


def with_spike(data, level):
    data = data.copy()
    data[..., 8, 50] += 15 * level
    return data


def with_tone(data, level, column=11):
    tone = np.zeros(data.shape[-2:], complex)
    tone[:, column] = 4 * level * np.exp(2j * np.pi * np.random.default_rng(0).random(len(tone)))
    return data + fft(tone, (-1,))


def with_burst(data, level):
    data = data.copy()
    data[..., 14, :] += 4 * level * complex_noise(data.shape[-1:], 5)
    return data


FAULTS = [
    (with_spike, "spike", "line 8, sample 50"),
    (with_tone, "line", "column 11 "),
    (with_burst, "readout", "line 14 "),
]


@pytest.mark.parametrize("level", [0.03, 0.08, 0.5])
@pytest.mark.parametrize("mask", masks(SIZE))
def test_good_scans_give_no_warning(mask, level):
    averages = masks(SIZE)[mask]
    coils = coil_maps(SIZE) if mask == "undersampled" else 1
    check = check_of(measured(fft(coils * head(SIZE)), averages, level), averages)
    assert not check.warnings
    assert 0.6 < check.figures["residual"] < 1.1


@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize(("spoil", "name", "place"), FAULTS)
def test_each_fault_is_named_with_its_place(spoil, name, place, coils):
    data = GOOD if coils == 1 else measured(fft(coil_maps(SIZE) * head(SIZE)), 1, LEVEL)
    warnings = check_of(spoil(data, LEVEL)).warnings
    assert place in warnings[name] and warnings.keys() <= {name, "structure"}


@pytest.mark.parametrize(
    ("spoil", "name", "place"),
    [
        (with_spike, "spike", Place(8, 50, in_kspace=True)),
        (with_tone, "line", Place(None, 11)),
        (with_burst, "readout", Place(14, None, in_kspace=True)),
    ],
)
def test_a_warning_carries_its_place(spoil, name, place):
    assert check_of(spoil(GOOD, LEVEL)).places[name] == (place,)


def test_every_line_of_interference_is_given_once():
    phases = np.random.default_rng(1).random((SIZE, 1))
    between_columns = 3 * LEVEL * np.exp(-2j * np.pi * (25.4 * np.arange(SIZE) / SIZE + phases))
    check = check_of(with_tone(with_tone(GOOD, LEVEL), 2 * LEVEL, 40) + between_columns)
    assert [place.column for place in check.places["line"]] == [57, 40, 11]
    assert "lines run along columns 11, 40 and 57 " in check.warnings["line"]


def test_the_planes_across_the_readout_give_their_place_to_its_slice():
    noise = torch.from_numpy(complex_noise((5, 1, 24, 40), 0))
    lost = np.zeros(noise.shape, complex)
    lost[3, 0, 15:18, 8:11] = 8
    mask, model = torch.ones(24, 40), Noise(torch.ones(1, 1, 1))
    removed = noise + torch.from_numpy(fft(lost)).to(noise.dtype)
    planes = [check_plane(one, one, part, mask, model, False) for one, part in zip(noise, removed, strict=True)]
    slices = check_across(planes, 24)
    ((z, (place,)),) = [(z, one.places["structure"]) for z, one in enumerate(slices) if one.places]
    assert place.column == 3 and max(abs(z - 16), abs(place.row - 9)) <= place.reach < 12
    assert f"slice {z}, row {place.row}, column 3 " in slices[0].warnings["structure"]


def test_the_terminal_the_api_and_a_client_get_the_count_and_the_slices(tmp_path, capsys):
    weak, strong = with_tone(GOOD, LEVEL), with_tone(GOOD, 2 * LEVEL, 50)
    kspace = np.stack([GOOD, weak, strong, weak, GOOD, weak])[:, None, None].astype(np.complex64)
    raw = write_clean(tmp_path / "raw.h5", kspace)
    assert run(["recon", str(raw), "-o", str(tmp_path / "out.npy"), "--set", "clean=false"]) == 0
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "warning" in line]
    assert "4 of 6 images (slices 1 to 3 and 5): in slice 2, " in line
    assert "along column 50 " in line and "along column 11." in line
    assert line.removeprefix("raw.h5: ") in cdl_lambda.reconstruct(raw, clean=False).notes
    with peers.serving("default", {"clean": False}) as address:
        reply = peers.talk(address, stream_bytes(clean_xml(kspace), make_lines(kspace)))
    first, last = [text for text in reply.texts if text.startswith("WARNING")]
    assert "of slice 1: " in first and line.partition("warning: ")[2] in last


@pytest.mark.parametrize("settings", [{"strength": 10}, {"iterations": 1}, {"keep_filters": 1}])
def test_removed_structure_is_found(settings):
    assert check_of(GOOD, **settings).warnings.keys() == {"structure"}


def test_it_is_said_when_almost_nothing_was_removed():
    assert check_of(GOOD).figures["left"] < 0.2
    assert "almost nothing was removed" in check_of(GOOD, strength=0.02).warnings["left"]


def test_a_knee_whose_readout_is_the_second_axis_is_denoised(shared_data):
    path = shared_data / "raw/other-writers/knee-readout-last.mat"
    result, plain = (
        cdl_lambda.reconstruct(path, config=name, upsample=1).images[0] for name in ("fast", "zero-filled")
    )
    rough = [np.median(abs(np.diff(image, axis=0))) for image in (result, plain)]
    assert rough[0] < 0.4 * rough[1]


def test_a_grid_phantoms_own_peaks_are_no_spikes():
    grid = head(SIZE, 0.45) * (1 + np.cos(2 * np.pi * 14 * np.arange(SIZE) / SIZE))
    assert not check_of(measured(fft(grid), 1, LEVEL)).warnings


@given(
    shape=st.tuples(st.integers(1, 70), st.integers(1, 70)),
    seed=st.integers(0, 99),
    scale=st.sampled_from([1e-6, 1.0, 1e6]),
)
def test_removing_exactly_the_noise_gives_its_size_and_no_warning(shape, seed, scale):
    averages = np.random.default_rng(seed).choice([1.0, 4.0], shape).astype(np.float32)
    envelope = np.linspace(0.3, 1, shape[1], dtype=np.float32)[None, None]
    white = complex_noise((1, *shape), seed)
    noise = torch.from_numpy(scale * envelope * white / np.sqrt(averages))
    model = Noise(torch.full((1, 1, 1), scale), torch.from_numpy(envelope))
    check = check_plane(noise, noise, noise, torch.from_numpy(averages), model, has_readout=True)
    assert check.figures["residual"] == pytest.approx(np.sqrt(np.mean(abs(white) ** 2)), abs=1e-3)
    assert not check.warnings


def test_the_figure_is_what_the_image_leaves_of_the_data():
    gadget = CdlGadget(Settings(upsample=1), explain=True)
    (image,) = gadget(as_kspace(GOOD[None, None]))
    left = ifft(GOOD) - image.pixels
    np.testing.assert_allclose(image.explanation.removed, left, atol=1e-5)
    assert image.check.figures["residual"] == pytest.approx(np.sqrt(np.mean(abs(left) ** 2)) / LEVEL, rel=0.05)


def test_files_hold_the_check_and_the_terminal_shows_the_warning(tmp_path, capsys):
    raw = write_clean(tmp_path / "raw.h5", np.stack([GOOD, with_spike(GOOD, LEVEL)])[:, None, None])
    for name in ("out.mrd", "out.dcm"):
        assert run(["recon", str(raw), "-o", str(tmp_path / name), "--set", "clean=false"]) == 0
        (line,) = [line for line in capsys.readouterr().err.splitlines() if "warning" in line]
        assert "slice 1: " in line and "spike" in line
    good, bad = peers.stored_images(tmp_path / "out.mrd")
    assert float(good.meta["CDL_LAMBDA_Residual"]) == check_of(GOOD).figures["residual"]
    assert json.loads(good.meta["CDL_LAMBDA_SelfCheck"])["warnings"] == {}
    assert "spike" in json.loads(bad.meta["CDL_LAMBDA_SelfCheck"])["warnings"]
    texts = [pydicom.dcmread(file).DerivationDescription for file in sorted((tmp_path / "out.dcm").iterdir())]
    assert ["spike" in text for text in texts] == [False, True]


def test_a_client_gets_the_warning_and_the_image():
    kspace = with_tone(GOOD, LEVEL)[None, None, None].astype(np.complex64)
    with peers.serving("default", {"clean": False}) as address:
        reply = peers.talk(address, stream_bytes(clean_xml(kspace), make_lines(kspace)))
    assert [text for text in reply.texts if text.startswith("WARNING") and "interference" in text]
    assert not reply.errors and "CDL_LAMBDA_Residual" in reply.images[0].meta


@pytest.mark.parametrize(
    "name", ["osi2-phantom-3d-tse.mrd", "brain-55mT/patient1-t2.mat", "brain-55mT/phantom-fse.mat"]
)
def test_real_scans_are_quiet_until_a_fault_is_added(shared_data, name):
    settings = load_settings()
    scan = read_scan(shared_data / "raw" / name, settings.input, print)
    slabs = list(sort_scan(scan, settings.input, print))[:1]
    assert not any(image.check.warnings for image in CdlGadget(settings).images(slabs))
    plane = ifft(slabs[0].data[0], (0,))[slabs[0].data.shape[1] // 2]
    level = np.sqrt(np.mean(abs(plane[:20, len(plane) // 2 - 10 : len(plane) // 2 + 10]) ** 2))
    for spoil, figure, _ in FAULTS:
        assert figure in check_of(spoil(plane, 3 * level), iterations=2).warnings


def warnings_of(causes, findings=None, **settings):
    """What a scan is told whose slices have these self-check warnings."""
    record = {"settings": Settings(**settings).model_dump_json(), "findings": json.dumps(findings or {})}
    scan, checks = ScanWarnings(), [Check({}, {cause: cause for cause in found}) for found in causes]
    images = [Image(GOOD, Geometry((1, 1, 1)), Counters(slice=z), record, check=one) for z, one in enumerate(checks)]
    return [warning for image in images for warning in scan.add(image)]


@pytest.mark.parametrize(
    ("found", "settings", "advice"),
    [
        (["structure"], {"strength": 3}, "lower strength"),
        (["structure"], {"iterations": 2}, "more iterations"),
        (["structure"], {"keep_filters": 4}, "more filters"),
        (["structure"], {}, "input.axes"),
        (["structure", "line"], {"strength": 3}, "shielding"),
        (["spike"], {"clean": False}, "clean=true"),
    ],
)
def test_a_cause_gets_one_warning_with_its_own_advice(found, settings, advice):
    (warning,) = warnings_of([[], found, found, ["structure"] * ("structure" in found)], **settings)
    assert "slice 1" in warning and advice in warning and ("strength" in warning) == (advice == "lower strength")


def test_a_cause_that_has_been_named_is_not_blamed_on_the_settings():
    assert not warnings_of([["structure", "spike"]], {"image": "…"})
    assert not warnings_of([["structure"]], {"clipping": "…"})
    assert len(warnings_of([["spike"], ["line"], ["spike"]], {"tone": "…"})) == 2


def test_edges_that_fill_half_of_a_short_column_are_no_interference_line():
    image = LEVEL * complex_noise((32, 40), 0)
    image[8:23, 11] += 3 * LEVEL * 1j ** np.arange(15)  # the taper widens these to more than half
    everywhere = torch.ones(image.shape, dtype=torch.bool)
    edges, tone = (torch.from_numpy(data[None] / LEVEL) for data in (fft(image), with_tone(fft(image), LEVEL)))
    strongest = [interference_lines(data, everywhere)[0].size for data in (edges, tone)]
    assert strongest[0] < CHECK_LIMITS["line"] < strongest[1]


@pytest.mark.parametrize("angle", [0, 0.4])
@pytest.mark.parametrize("period", [5.3, 9.1])
def test_a_grid_is_no_interference_and_hides_none(period, angle):
    y, x = np.meshgrid(*[np.arange(96) - 48] * 2, indexing="ij")
    turned = (x + 1j * y) * np.exp(1j * angle)
    grid = fft((abs(turned) < 42) * ((turned.real % period < 1.5) | (turned.imag % period < 1.5)) * np.exp(0.1j * y))
    good, mask = grid + LEVEL * complex_noise(grid.shape), torch.ones(grid.shape)
    for data, expected in ((good, set()), (with_tone(good, 4 * LEVEL), {"line"})):
        kspace = torch.from_numpy(data[None])
        check = check_plane(kspace, kspace, 0 * kspace, mask, Noise(torch.tensor(LEVEL)), has_readout=True)
        assert check.warnings.keys() - {"left"} == expected


@pytest.mark.parametrize("seed", [70075, 71378, 70725, 71112, 70697, 71199, 70767, 60367])
def test_phantoms_that_look_like_interference_give_no_warning(seed):
    """Two each of spots that ring, grids, peaks without a twin, and boxes that fill the readout."""
    clean_scan = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "cleaning_scans.py"))["clean_scan"]
    planes = split_into_planes(clean_scan(seed).kspace, print)
    checks = [check_plane(one, one, 0 * one, planes.mask, planes.noise, has_readout=True) for one in planes.kspace]
    assert {name for check in checks for name in check.warnings} <= {"left"}


@pytest.mark.parametrize("name", ["marge-rare.mat", "koma-epi.mrd"])
def test_drawn_objects_of_other_writers_have_no_interference_line(shared_data, name):
    result = cdl_lambda.reconstruct(shared_data / "raw/other-writers" / name, iterations=1)
    assert not [note for note in result.notes if "interference line" in note]
