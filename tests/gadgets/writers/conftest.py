"""Headless Chromium, for the tests of the report."""

import io
import shutil

import numpy as np
import pytest
from PIL import Image as Picture
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import WebDriverWait

DRAWN = "body[aria-busy=false]"
FLAGS = (
    "--headless --no-sandbox --disable-gpu --disable-dev-shm-usage --disable-quic --no-first-run --disable-sync "
    "--disable-background-networking --disable-component-update --window-size=1200,900"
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


class Page:
    UNMARKED = np.s_[10:-10, 2:-2]

    def __init__(self, browser):
        self.browser = browser

    def open(self, path):
        self.browser.get(path.as_uri())
        return self

    def __call__(self, selector):
        """The element, once all pictures are drawn."""
        WebDriverWait(self.browser, 60, 0.05).until(lambda _: self.browser.find_elements(By.CSS_SELECTOR, DRAWN))
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        """Of the elements that can be seen."""
        self("body")
        script = (
            "return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility()).map(e => e.innerText)"
        )
        return self.browser.execute_script(script, selector)

    def canvas(self, selector):
        """(y, x, RGBA) from 0 to 255."""
        script = """
            const { width, height } = arguments[0], copy = new OffscreenCanvas(width, height).getContext("2d");
            copy.drawImage(arguments[0], 0, 0);
            return [width, [...copy.getImageData(0, 0, width, height).data]];
        """
        width, values = self.browser.execute_script(script, self(selector))
        return np.reshape(values, (-1, width, 4))

    def seen(self, selector):
        """The grey values on the screen, at the image's size, from 0 to 1, without the marks at the top and bottom."""
        self.browser.execute_script("arguments[0].scrollIntoView({block: 'end'})", self(selector))
        picture = Picture.open(io.BytesIO(self(selector).screenshot_as_png)).convert("L")
        return np.asarray(picture.resize((96, 96), Picture.Resampling.BOX))[self.UNMARKED] / 255


@pytest.fixture
def page(browser):
    yield Page(browser)
    assert browser.get_log("browser") == []  # a script's error, or an attempt to load anything
