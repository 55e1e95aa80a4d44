"""Cleaning between the sorter and the writers: settings, MRD lines, streams and measured scans."""

import json

import mrd_peers as peers
import numpy as np
import pytest
from cleaned_scans import GOOD, LEVEL, SIZE, STEPS, TRUTH, cleaned, error, message, noise
from raw_files import as_block, as_scan, clean_xml, complex_noise, fft, ifft, make_lines, make_xml, stream_bytes
from raw_files import write_clean as write_scan
from scipy import ndimage

from cdl_lambda import reconstruct
from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.chain import prepare
from cdl_lambda.gadgets.cleaning.stage import clean
from cdl_lambda.gadgets.messages import RawScan

SPIKE = 100 * LEVEL * (STEPS == -20) * (STEPS[:, None] == 11)


def prepared(xml, lines, **settings):
    notes = []
    return list(prepare(as_scan(xml, lines), load_settings(None, settings), notes.append)), notes


def lines_of(data, **fields):
    return make_lines(data[None, None, None].astype(np.complex64), **fields)


@pytest.mark.parametrize(
    ("text", "value"),
    [("off", False), ("true", True), ("tone", ("tone",)), ("[Spikes, first_samples]", ("spikes", "first-samples"))],
)
def test_the_setting_reads_alike_from_flags_yaml_and_xml(tmp_path, text, value):
    (tmp_path / "a.yaml").write_text(f"clean: {text}")
    (tmp_path / "a.xml").write_text(peers.properties(clean=text))
    layers = [(None, {"clean": text}), (tmp_path / "a.yaml", None), (tmp_path / "a.xml", None)]
    assert [load_settings(*layer).clean for layer in layers] == [value] * 3


def test_a_wrong_step_gets_the_nearest_name():
    with pytest.raises(InputError, match="did you mean 'spikes'"):
        load_settings(None, {"clean": "tone,spike"})


def test_only_the_chosen_steps_run():
    faulty = GOOD + SPIKE + 2 * LEVEL
    assert cleaned(faulty).findings.keys() == {"spikes", "offset"}
    assert cleaned(faulty, clean="offset,tone").findings.keys() == {"offset"}
    assert not cleaned(faulty, clean=False).findings
    assert reconstruct(faulty, "zero-filled").images == pytest.approx(ifft(faulty)[None], abs=1e-5)


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize("line_by_line", [True, False])
def test_the_sorter_keeps_averages_apart(counted, line_by_line):
    repeats = TRUTH * np.exp(1.2j * np.arange(3))[:, None, None] + 3**0.5 * noise(3)
    scans = [lines_of(data, average=number * counted) for number, data in enumerate(repeats)]
    lines = [line for group in (zip(*scans, strict=True) if line_by_line else scans) for line in group]
    (result,), _ = prepared(make_xml((SIZE, SIZE, 1)), lines)
    assert "Aligned 3 averages" in result.findings["averages"] and error(result) < 1.03


def test_faults_are_removed_before_the_oversampling_smears_them():
    wide = fft(np.pad(ifft(TRUTH), ((0, 0), (32, 32)))) + LEVEL * complex_noise((SIZE, 2 * SIZE))
    xml = make_xml((2 * SIZE, SIZE, 1), (480, 240, 5), recon=(SIZE, SIZE, 1), recon_fov=(240, 240, 5))
    (good,), _ = prepared(xml, lines_of(wide))
    np.testing.assert_array_equal(good.data, prepared(xml, lines_of(wide), clean=False)[0][0].data)
    wide[10, 31] += 3000 * LEVEL
    wide[:, 0] += 100 * LEVEL * complex_noise((SIZE,), 1)
    (result,), _ = prepared(xml, lines_of(wide))
    assert result.findings.keys() == {"spikes", "first-samples"} and error(result) < 1.03
    from_array = reconstruct(wide, "zero-filled", clean=True, readout_oversampling=2)
    np.testing.assert_allclose(from_array.images[0], ifft(result.data[0, 0]), atol=1e-5)


def test_a_far_echo_is_spoken_of_once():
    xml, lines = make_xml((SIZE - 20, SIZE, 1)), lines_of(GOOD[:, 20:])
    for switch, words in ((True, "centred it"), (False, "set input.center")):
        (note,) = [note for note in prepared(xml, lines, clean=switch)[1] if "echo" in note]
        assert words in note


def test_an_image_is_warned_of_once():
    result = reconstruct(np.stack([ifft(GOOD)] * 2), iterations=1)
    (warning,) = [note for note in result.notes if note.startswith("warning: ")]
    assert "an image" in warning


def test_each_slice_goes_on_before_the_next_is_read():
    slices = iter([message(GOOD + SPIKE), message(GOOD)])
    next(clean(slices, load_settings(), print))
    assert len(list(slices)) == 1


def test_a_live_scan_gives_each_slice_once():
    kspace = np.stack([GOOD + SPIKE, GOOD])[:, None, None].astype(np.complex64)
    blocks = (as_block([line]) for line in make_lines(kspace))
    assert len(list(prepare(RawScan(clean_xml(kspace), blocks), load_settings(), print))) == 2


def test_a_client_gets_the_pixels_of_replay_and_one_message_for_each_cause(tmp_path):
    interference = 4 * noise(3, seed=5)
    objects = np.stack([GOOD + SPIKE, noise(seed=1), GOOD + SPIKE]) * (-1.0) ** STEPS[:, None]
    kspace = np.stack([objects + interference, 2j * interference], 1)[:, :, None, :, 20:].astype(np.complex64)
    with peers.serving("zero-filled", {"clean": True}) as address:
        reply = peers.talk(address, stream_bytes(clean_xml(kspace), make_lines(kspace)))
    reconstruct(write_scan(tmp_path / "raw.h5", kspace), "zero-filled", clean=True).save(tmp_path / "out.mrd")
    np.testing.assert_array_equal(reply.pixels(), peers.stored_pixels(tmp_path / "out.mrd"))
    for level, words in (("INFO", "sense interference"), ("INFO", "centred it"), ("WARNING", "wraps")):
        assert [text.partition(":")[0] for text in reply.texts if words in text] == [level]
    findings = json.loads(reply.images[2].meta["CDL_LAMBDA_Provenance"])["findings"]
    assert all(cause in findings for cause in ("sensors", "centre", "wrap"))


@pytest.mark.parametrize(("name", "least"), [("head-52mT-sensors", 7.5), ("phantom-sensors.mat", 8.5)])
def test_measured_sensors_lower_the_background_and_keep_the_object(shared_data, name, least):
    before, after = (
        reconstruct(shared_data / "raw" / name, "zero-filled", join="channels", **settings).images
        for settings in ({"channels": 0}, {"clean": "sensors"})
    )
    assert 20 * np.log10(np.quantile(abs(before), 0.25) / np.quantile(abs(after), 0.25)) > least
    # The interference is independent of the object, so this is the factor by which the object was kept.
    inside = abs(after) > 0.4 * np.quantile(abs(after), 0.999)
    assert np.vdot(after[inside], before[inside]).real / np.vdot(after[inside], after[inside]).real == pytest.approx(
        1, abs=0.03
    )


def test_measured_repeats_that_drift_keep_their_edges(shared_data):
    folders = sorted((shared_data / "raw" / "sphere-47mT").iterdir())

    def steepness(source, **settings):
        """The mean of the largest slope along the readout, in rows through the bars."""
        image = reconstruct(source, "zero-filled", upsample=4, **settings).images[25:45, 160:220]
        return abs(np.diff(ndimage.uniform_filter(abs(image), (5, 12, 1)))).max(-1).mean()

    one = np.mean([steepness(folder) for folder in folders])
    assert steepness(folders, join="averages") < 0.96 * one
    assert steepness(folders, join="averages", clean=True) == pytest.approx(one, rel=0.015)


@pytest.mark.parametrize(
    "name", ["osi2-phantom-3d-tse.mrd", "brain-55mT/patient1-t2.mat", "other-writers/sirf-4coil-r2.h5", "knee-3d.npy"]
)
def test_good_measured_scans_keep_their_pixels(shared_data, name):
    plain, result = (reconstruct(shared_data / "raw" / name, "zero-filled", clean=on).images for on in (False, True))
    np.testing.assert_array_equal(result, plain)


@pytest.mark.parametrize("name", ["16x16", "32x32"])
def test_small_scans_in_the_earths_field_are_centred_and_get_no_warning(shared_data, name):
    result = reconstruct(shared_data / "raw/other-writers/terranova" / name / "data.2d", "zero-filled", clean=True)
    assert not [note for note in result.notes if note.startswith("warning: ")]
    kspace = abs(fft(result.images[0]))
    assert kspace.sum(0).argmax() == kspace.shape[1] // 2


def test_a_spike_that_only_a_later_pass_finds_does_not_repeat_the_sentence():
    faint = 9 * LEVEL * (STEPS == 17) * (STEPS[:, None] == -22)
    result = cleaned(GOOD + 3 * SPIKE + faint + 3 * LEVEL)
    assert result.findings["spikes"].count("Left out") == 1 and "uncovered more" in result.findings["spikes"]
    assert (result.averages == 0)[0][(faint + SPIKE) > 0].all()
