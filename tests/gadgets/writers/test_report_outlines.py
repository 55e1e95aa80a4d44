"""The outlines that show in the report where a warning points."""

import re

import numpy as np
import pytest
from bent_scans import Bent, write_map
from raw_files import clean_xml, complex_noise, fft, make_lines, write_mrd
from scipy import ndimage

import cdl_lambda

LEVEL = 0.1


def outline_points(page, frame):
    """Each outline's points (x, y), in the pixels of the frame's picture, from where they lie on the screen."""
    script = """
        const path = arguments[0].querySelector(".outlines path"), canvas = arguments[0].querySelector(".base");
        const box = canvas.getBoundingClientRect(), { a, d, e, f } = path.getScreenCTM();
        const [across, down] = [canvas.width / box.width, canvas.height / box.height];
        return [path.getAttribute("d"), [a * across, d * down], [(e - box.left) * across, (f - box.top) * down]];
    """
    path, scale, corner = page.browser.execute_script(script, page(frame))
    parts = (np.array(re.split("[ ,]", part), float).reshape(-1, 2) for part in path.split("M")[1:])
    return [points * scale + corner - 0.5 for points in parts]


def with_tones(kspace, columns, level):
    tones = np.zeros(kspace.shape, complex)
    tones[..., columns] = level * np.exp(2j * np.pi * np.random.default_rng(0).random(tones[..., columns].shape))
    return kspace + fft(tones, (-1,))


@pytest.mark.parametrize(("upsample", "orientation"), [(1, None), (3, "SAL")])
def test_the_ring_lies_around_what_was_removed_and_that_is_shown_beside_it(page, tmp_path, upsample, orientation):
    """The slab has an odd matrix once its readout oversampling is cropped."""
    volume = LEVEL * complex_noise((5, 61, 90), 0)
    volume[3, 13:17, 54:58] += 8 * LEVEL * (-1) ** np.add(*np.indices((4, 4)))
    kspace = fft(volume, (0, 1, 2))[None, None]
    xml = clean_xml(kspace, fov=(360, 200, 25), recon=(45, 61, 5), recon_fov=(180, 200, 25))
    raw = write_mrd(tmp_path / "raw.h5", xml, make_lines(kspace))
    options = {"upsample": upsample, "orientation": orientation, "clean": False, "strength": 10, "solve_3d": False}
    cdl_lambda.reconstruct(raw, "fast", **options).save(tmp_path / "ring.html")
    page.open(tmp_path / "ring.html")
    assert outline_points(page, "#after") == [] and page("#slice-warnings").text == "This slice has no warning."
    page("#next-flagged").click()
    assert "structure was removed" in page("#slice-warnings").text
    assert page("#removed").rect["y"] == page("#after").rect["y"]
    removed = page.canvas("#removed .base")[..., 0]
    spot = ndimage.maximum_position(ndimage.gaussian_filter(removed.astype(float), 2 * upsample))[::-1]
    for frame in ("#before", "#after", "#removed", "#planes figure:first-child .frame"):
        (ring,) = outline_points(page, frame)
        radius = np.ptp(ring[:, 0]) / 2
        assert np.linalg.norm(ring[1:].mean(0) - spot) < radius - 2 * upsample < 6 * upsample
    page("#show-outlines").click()
    assert outline_points(page, "#after") == []


def test_the_marks_of_interference_bend_with_the_field(page, tmp_path):
    scan = Bent((64, 64, 1), field=lambda places: 6 * places[..., 1])
    kspace = with_tones(scan.kspace(noise=0.02), [11, 51], 0.4)
    field_map = write_map(tmp_path / "a.yaml", (0, 6, 0))
    result = cdl_lambda.reconstruct(kspace, "fast", field_map=field_map, clean=False, **scan.settings())
    result.save(tmp_path / "a.html")
    page.open(tmp_path / "a.html")
    assert "columns 11 and 51" in page("#slice-warnings").text

    def between_marks(frame):
        """The marks beside a column come in pairs."""
        sides = outline_points(page, frame)
        assert len(sides) == 4
        return sorted(np.reshape(sides, (2, 2, -1, 2)).mean(1), key=lambda points: points[0, 0])

    assert [points[:, 0].mean() for points in between_marks("#uncorrected")] == pytest.approx([22, 102], abs=0.1)
    # The object is dark near the ends of a column, so there the tone is the brightest thing in its row.
    (left, _), shown = between_marks("#before"), page.canvas("#before .base")
    for rows in (slice(4, 14), slice(114, 124)):
        column = shown[rows, :64, 0].mean(0).argmax()
        assert abs(column - 22) > 4 and abs(np.interp(rows.start + 4.5, left[:, 1], left[:, 0]) - column) < 1
