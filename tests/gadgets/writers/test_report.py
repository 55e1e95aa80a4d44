"""The report as a user meets it, in headless Chromium."""

from xml.sax.saxutils import escape

import numpy as np
import pytest
from bent_scans import Bent, write_map
from raw_files import clean_xml, fft, make_lines, write_mrd
from scenes import head, measured
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select

import cdl_lambda
from cdl_lambda.cli.main import run
from cdl_lambda.config.loader import load_settings

MARKUP = """</script><script>document.title="ran"</script><img src=x onerror="document.title='ran'"> $data &amp; Zoë"""
LEVEL = 0.1
PLAIN = ("--config", "zero-filled", "--upsample", "2")


@pytest.fixture(scope="module")
def recon(tmp_path_factory):
    """Three slices. The last has a spike, the field of view is in metres, and the header holds markup."""
    folder = tmp_path_factory.mktemp("report")
    kspace = measured(fft(np.stack([head(48, extent) for extent in (0.2, 0.3, 0.4)])), 1, LEVEL)[:, None, None]
    kspace[2, 0, 0, 10, 37] += 3
    extra = (
        "<subjectInformation><patientName>Secret^Name</patientName></subjectInformation>"
        f"<measurementInformation><protocolName>{escape(MARKUP)}</protocolName></measurementInformation>"
    )
    raw = write_mrd(folder / "raw.h5", clean_xml(kspace, fov=(0.2, 0.2, 0.005), extra=extra), make_lines(kspace))

    def recon(name, *options):
        if not (folder / name).exists():
            assert run(["recon", str(raw), "-o", str(folder / name), "--set", "clean=false", *options]) == 0
        return folder / name

    return recon


def grey(values, series):
    return (abs(values) / np.percentile(abs(series), 99.9)).clip(0, 1)


def test_the_first_screen_has_the_scan_its_repairs_and_the_caveat(page, recon):
    page.open(recon("report.html"))
    assert page("h1").text == "raw.h5"
    *sizes, snr, coils = page.texts("#facts dd:not(.remark)")
    assert sizes == ["48 × 48", "200 × 200 mm", "4.17 × 4.17 × 5 mm"] and coils == "1"
    signal = abs(head(48, 0.3))
    assert float(snr) == pytest.approx(signal[signal > 0.5].mean() / (LEVEL / 2**0.5), rel=0.12)
    assert "in metres" in page("#notes").text and "Cleaning was off" in page("#notes").text
    assert "streaks" in page("#caveat").text and "put back" not in page("body").text
    assert page("#after").rect["y"] + page("#after").rect["height"] / 2 < page.browser.execute_script(
        "return innerHeight"
    )


def test_side_by_side_and_the_wipe_show_both_images_in_one_window(page, recon):
    images, plain = np.load(recon("after.npy")), np.load(recon("before.npy", *PLAIN))
    after, before = (grey(values[1], images) for values in (images, plain))
    page.open(recon("report.html"))
    np.testing.assert_allclose(page.canvas("#after .base")[..., 0], 255 * after, atol=0.6)
    np.testing.assert_allclose(page.canvas("#before .base")[..., 0], 255 * before, atol=0.6)
    assert page("#before").rect["y"] == page("#after").rect["y"] and not page("#wipe-view").is_displayed()

    page("[value=wipe]").click()
    after, before = after[page.UNMARKED], before[page.UNMARKED]
    tolerance = abs(after - before).mean() / 3
    for key, expected in ((Keys.HOME, after), (Keys.END, before)):
        page("#wipe").send_keys(key)
        assert abs(page.seen("#wipe-view") - expected).mean() < tolerance
    ActionChains(page.browser).move_to_element(page("#wipe-view")).click().perform()
    halves = page.seen("#wipe-view")
    assert abs(halves - before)[:, :44].mean() < tolerance and abs(halves - after)[:, 48:].mean() < tolerance
    page("#brightness").send_keys(Keys.HOME)
    assert page.seen("#wipe-view").mean() == pytest.approx(halves.mean() / 2, rel=0.1)


def test_the_slider_changes_the_slice_and_counts_as_the_warnings_do(page, recon):
    def pictures():
        return [page.canvas(name) for name in ("#after .base", "#before .base", "#removed .base", "#detail .over")]

    page.open(recon("report.html"))
    first = pictures()
    assert page("#slice-label").text == "1 (0 to 2)" and "cannot see faint detail" in page("#warnings").text
    page("#slice").send_keys(Keys.ARROW_LEFT)
    assert page("#slice-label").text == "0 (0 to 2)" and not any(map(np.array_equal, first, pictures()))
    page("#slice").send_keys(Keys.ARROW_RIGHT)
    page("#next-flagged").click()
    assert page("#check h2").text == "Self-check of slice 2" and "spike at line 10, sample 37" in page("#warnings").text


def test_a_chosen_filter_lays_its_own_map_over_the_image(page, recon):
    page.open(recon("report.html"))
    assert len(page.texts(".cards .share")) == 8
    page("#others summary").click()
    shares = [float(text.rstrip("%")) for text in page.texts(".cards .share")]
    assert len(shares) == 48 and shares == sorted(shares, reverse=True) and sum(shares) == pytest.approx(100, abs=1)

    result = cdl_lambda.reconstruct(recon("report.html").with_name("raw.h5"), clean=False, lambda_maps=32)
    maps = dict(zip(result.lambda_filters[1], result.lambda_maps[1], strict=True))
    page("#filters li:nth-child(4) button").click()
    number = int(page("#filters li:nth-child(4) .name").text.split()[1])
    assert page("#overlay-title").text == f"Filter {number}: its Λ-map"
    shown = page.canvas("#overlay .over")
    glow = (shown[..., :3].sum(-1) * shown[..., 3]).ravel()
    likeness = {key: np.corrcoef(glow, -values.ravel())[0, 1] for key, values in maps.items()}
    assert max(likeness, key=likeness.get) == number and likeness[number] > 0.9
    page("[value=codes]").click()
    assert not np.array_equal(shown, page.canvas("#overlay .over"))


def test_the_summary_colours_the_edge_of_the_object_and_not_the_air(page, recon):
    cover = page.open(recon("report.html")).canvas("#detail .over")[..., 3] / 255
    edge = np.hypot(*np.gradient(abs(head(48, 0.3)))) > 0.3
    assert cover[edge].mean() > 0.8 and cover[:, :4].mean() < 0.1


def test_noise_convergence_and_settings_are_shown(page, recon):
    page.open(recon("report.html"))
    assert float(page("#noise").text) == pytest.approx(LEVEL, rel=0.1)
    iterations = load_settings().iterations
    heights = [float(point.split(",")[1]) for point in page("#curve").get_dom_attribute("points").split()]
    assert len(set(heights)) == iterations and heights == sorted(heights)
    page("#all-settings summary").click()
    assert f"iterations {iterations}" in page("#settings").text


def test_header_text_stays_text_and_the_patient_is_not_named(page, recon):
    page.open(recon("report.html"))
    assert MARKUP in page("#scan").text and MARKUP in page("#headline").text
    assert page.browser.title == "raw.h5: CDL-Λ report"
    assert "Secret" not in recon("report.html").read_text("utf-8")


@pytest.mark.parametrize("preset", ["fast", "guided", "paper"])
def test_other_presets_show_their_maps_and_the_noise_that_was_kept(page, recon, preset):
    page.open(recon(f"{preset}.html", "--config", preset, "--set", "iterations=2", "--set", "keep_noise=0.15"))
    assert page.canvas("#detail .over")[..., 3].max() > 200 and len(page.texts("#filters li")) == 8
    assert "15% of the removed part was put back" in page("#images").text
    assert ("mostly follows the noise" in page("#lambda").text) == (preset == "guided")


def test_a_zero_filled_report_has_the_facts_and_the_image_alone(page, recon):
    page.open(recon("plain.html", "--config", "zero-filled"))
    assert page.texts("main h3") == ["Zero-filled"] and not page("#caveat").is_displayed()
    facts = page.texts("#facts dd:not(.remark)")
    assert facts == page.open(recon("report.html")).texts("#facts dd:not(.remark)")


def test_the_marks_give_the_axes_the_scale_and_the_sides_that_are_known(page, recon):
    page.open(recon("report.html"))
    assert page.texts("#after .marks span") == ["→ readout\n↓ phase", "orientation unknown", "50 mm"]
    assert page("#after .scale").rect["width"] == pytest.approx(page("#after .base").rect["width"] * 50 / 200, abs=1)

    page.open(recon("turned.html", *PLAIN, "--set", "input.orientation=SAL"))
    assert [page(f"#after .{edge}").text for edge in ("left", "right", "top", "bottom")] == list("APSI")
    assert page("#after .axes").text == "← phase\n↑ readout"
    images = np.load(recon("before.npy", *PLAIN))
    np.testing.assert_allclose(
        page.canvas("#after .base")[..., 0], 255 * grey(images[1], images).T[::-1, ::-1], atol=0.6
    )


def test_lengths_that_the_file_does_not_give_are_not_shown(page, tmp_path):
    cdl_lambda.reconstruct(fft(head(48)), "zero-filled").save(tmp_path / "array.html")
    page.open(tmp_path / "array.html")
    assert page.texts("#facts dd:not(.remark)")[:3] == ["48 × 48", "Not known", "Not known"]
    assert page.texts(".scale") == []

    kspace = fft(head(48))[None, None, None]
    raw = write_mrd(tmp_path / "thin.h5", clean_xml(kspace, fov=(96, 96, 0)), make_lines(kspace))
    cdl_lambda.reconstruct(raw, "zero-filled").save(tmp_path / "thin.html")
    assert page.open(tmp_path / "thin.html").texts("#facts dd:not(.remark)")[1:3] == ["96 × 96 mm", "2 × 2 mm"]


def test_three_planes_cut_the_volume_where_it_is_clicked(page, tmp_path):
    volume = np.random.default_rng(0).uniform(0.1, 1, (9, 15, 21))  # slice to the left, phase to the front, readout up
    lengths = {"field_of_view": (210, 150, 180), "orientation": "SAL"}
    cdl_lambda.reconstruct(fft(volume, (0, 1, 2)), "zero-filled", axes="zyx", **lengths).save(tmp_path / "volume.html")
    page.open(tmp_path / "volume.html")
    assert page.texts("#planes .title") == ["Sagittal, as measured", "Coronal", "Axial"]
    assert page.texts("#facts dd:not(.remark)")[:3] == ["21 × 15 × 9", "210 × 150 × 180 mm", "10 × 10 × 20 mm"]
    coronal = page("#planes figure:nth-child(2) .picture")
    page.browser.execute_script("arguments[0].scrollIntoView({block: 'end'})", coronal)
    mm = coronal.rect["height"] / 210
    assert coronal.rect["width"] == pytest.approx(180 * mm, abs=1)
    # From the centre: two slices to the patient's left, and six voxels to the head.
    ActionChains(page.browser).move_to_element_with_offset(coronal, int(40 * mm), int(-60 * mm)).click().perform()
    assert page("#slice-label").text == "6 (0 to 8)"
    shown = 255 * grey(volume, volume)
    cuts = shown[6].T[::-1, ::-1], shown[:, 7].T[::-1], shown[:, :, 16].T[::-1]
    for place, cut in enumerate(cuts, 1):
        np.testing.assert_allclose(page.canvas(f"#planes figure:nth-child({place}) .base")[..., 0], cut, atol=0.6)


def test_each_contrast_is_a_series_of_its_own(page, tmp_path):
    images = np.stack([head(48, 0.2), head(48, 0.4)])
    cdl_lambda.reconstruct(fft(images), "zero-filled", axes="eyx").save(tmp_path / "echoes.html")
    Select(page.open(tmp_path / "echoes.html")("#stack")).select_by_visible_text("contrast 1, slice 0")
    np.testing.assert_allclose(page.canvas("#after .base")[..., 0], 255 * grey(images[1], images[1]), atol=0.6)
    assert not page("#planes").is_displayed()


def test_a_narrow_window_needs_no_scrolling_sideways(page, recon):
    metrics = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        assert page.open(recon("report.html"))("#after").rect["width"] > 300
        assert page.browser.execute_script("return document.documentElement.scrollWidth") <= 360
    finally:
        page.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_the_field_and_the_image_before_its_correction(page, recon, tmp_path):
    assert not page.open(recon("plain.html", *PLAIN))("#distortion").is_displayed()
    scan = Bent((40, 32, 1), field=lambda places: 15 * places[..., 1])
    settings = scan.settings(upsample=2)
    result = cdl_lambda.reconstruct(
        scan.kspace(), "zero-filled", field_map=write_map(tmp_path / "a.yaml", (0, 15, 0)), **settings
    )
    result.save(tmp_path / "a.html")
    page.open(tmp_path / "a.html")
    for name, images in (
        ("corrected", result.images),
        ("uncorrected", cdl_lambda.reconstruct(scan.kspace(), "zero-filled", **settings).images),
    ):
        assert np.corrcoef(page.canvas(f"#{name} .base")[..., 0].ravel(), abs(images).ravel())[0, 1] > 0.999
    red, _, blue, _ = np.moveaxis(page.canvas("#field .over"), -1, 0)
    assert (blue[:15] > red[:15]).all() and (red[17:] > blue[17:]).all()
    # The ball's edge lies 55 mm out, where 825 Hz move it by 3.3 pixels.
    (tile,) = (text for text in page.texts("#facts div") if text.startswith("Largest shift"))
    assert float(tile.split()[2]) == pytest.approx(3.3, abs=0.35)
