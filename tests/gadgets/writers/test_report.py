"""The report as a user meets it, in headless Chromium."""

import base64
import io
import shutil
from xml.sax.saxutils import escape

import numpy as np
import pytest
from PIL import Image as Picture
from raw_files import clean_xml, fft, make_lines, write_mrd
from scenes import head, measured
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from cdl_lambda.cli.main import run

MARKUP = """</script><script>document.title="ran"</script><img src=x onerror="document.title='ran'"> $data &amp; Zoë"""
LEVEL = 0.1
FLAGS = (
    "--headless --no-sandbox --disable-gpu --disable-dev-shm-usage --disable-quic --no-first-run --disable-sync "
    "--disable-background-networking --disable-component-update --window-size=1100,1000"
)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    profile = f"--user-data-dir={tmp_path_factory.mktemp('profile')}"
    for flag in (*FLAGS.split(), profile, "--host-resolver-rules=MAP * ~NOTFOUND"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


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


@pytest.fixture
def page(browser, recon):
    browser.get(recon("report.html").as_uri())
    yield lambda selector: browser.find_element(By.CSS_SELECTOR, selector)
    assert browser.get_log("browser") == []  # a script's error, or an attempt to load anything


def seen(element):
    """The grey values on the screen, at the image's size, from 0 to 1."""
    picture = Picture.open(io.BytesIO(element.screenshot_as_png)).convert("L")
    return np.asarray(picture.resize((96, 96), Picture.Resampling.BOX))[:, 2:-2] / 255


def test_the_wipe_shows_both_images_in_one_window(page, browser, recon):
    images = abs(np.load(recon("after.npy")))
    plain = abs(np.load(recon("before.npy", "--config", "zero-filled", "--upsample", "2")))
    after, before = ((values[1] / np.percentile(images, 99.9)).clip(0, 1)[:, 2:-2] for values in (images, plain))
    tolerance = abs(after - before).mean() / 3
    for key, expected in ((Keys.HOME, after), (Keys.END, before)):
        page("#wipe").send_keys(key)
        assert abs(seen(page("#wipe-view")) - expected).mean() < tolerance
    ActionChains(browser).move_to_element(page("#wipe-view")).click().perform()
    halves = seen(page("#wipe-view"))
    assert abs(halves - before)[:, :44].mean() < tolerance and abs(halves - after)[:, 48:].mean() < tolerance
    page("#brightness").send_keys(Keys.HOME)
    assert seen(page("#wipe-view")).mean() == pytest.approx(halves.mean() / 2, rel=0.1)


def test_the_slider_changes_the_slice_and_its_findings(page):
    def pictures():
        return [page(selector).get_attribute("src") for selector in ("#after", "#before", "#removed", ".lambda")]

    first = pictures()
    assert page("#slice-label").text == "slice 1 (2 of 3)" and "No warning" in page("#warnings").text
    page("#slice").send_keys(Keys.ARROW_LEFT)
    assert page("#slice-label").text == "slice 0 (1 of 3)" and not set(first) & set(pictures())
    page("#flagged button").click()
    assert "spike at line 10, sample 37" in page("#warnings").text


def test_filters_noise_convergence_settings_and_repairs_are_shown(page, browser):
    cards = browser.find_elements(By.CSS_SELECTOR, "#filters li")
    shares = [float(card.find_element(By.CLASS_NAME, "share").text.rstrip("%")) for card in cards]
    assert len(shares) == 48 and shares == sorted(shares, reverse=True) and sum(shares) == pytest.approx(100, abs=1)
    assert browser.execute_script("return [...document.images].filter(image => image.naturalWidth > 0).length") == 147
    assert float(page("#figures tr:nth-child(2) td").text) == pytest.approx(LEVEL, rel=0.1)
    heights = [float(point.split(",")[1]) for point in page("#curve").get_dom_attribute("points").split()]
    assert len(set(heights)) == 16 and heights == sorted(heights)
    assert "iterations 16" in page("#settings").text and "in metres" in page("#notes").text


def test_header_text_stays_text_and_the_patient_is_not_named(page, browser, recon):
    assert MARKUP in page("#scan").text and browser.title == "CDL-Λ report"
    assert "Secret" not in recon("report.html").read_text("utf-8")


def test_a_zero_filled_report_has_the_image_alone(page, browser, recon):
    browser.get(recon("plain.html", "--config", "zero-filled").as_uri())
    assert page("#after").is_displayed() and not page("#wipe").is_displayed() and not page("#filters").is_displayed()


def test_the_pictures_say_which_way_the_patient_lies_or_that_it_is_unknown(page, browser, recon):
    assert "Orientation unknown" in page("#view").text and page("#view").get_attribute("class") == "warning"
    plain = ("--config", "zero-filled", "--upsample", "2")
    browser.get(recon("turned.html", *plain, "--set", "input.orientation=SAL").as_uri())
    assert "towards the patient's back, and the bottom towards the feet" in page("#view").text
    images = abs(np.load(recon("before.npy", *plain)))
    stored = (images[1] / np.percentile(images, 99.9)).clip(0, 1)
    shown = Picture.open(io.BytesIO(base64.b64decode(page("#after").get_attribute("src").partition(",")[2])))
    np.testing.assert_allclose(shown, 255 * stored.T[::-1, ::-1], atol=0.51)
