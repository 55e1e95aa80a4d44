"""All images side by side in one picture, for a first look."""

import math
import textwrap
from pathlib import Path

import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont
from PIL.PngImagePlugin import PngInfo

from ...config.orientation import SIDES
from ..messages import Counters, Geometry, Image, Vector
from .series import display_white, provenance_json, split_series

# By the LPS axis across the slice, the directions to the right and downwards in the radiological view.
_VIEWS: tuple[tuple[Vector, Vector], ...] = (
    ((0, 1, 0), (0, 0, -1)),  # sagittal
    ((1, 0, 0), (0, 0, -1)),  # coronal
    ((1, 0, 0), (0, 1, 0)),  # axial
)
_MAX_STRETCH = 16  # a nonsensical field of view must not exhaust the memory
UNKNOWN_VIEW = (
    "Orientation unknown: left and right may be swapped. "
    "The readout runs to the right, and the phase downwards. Set input.orientation."
)
_NARROWEST_CAPTION = 160


def write_png(path: Path, images: list[Image], xml: bytes) -> None:
    """Each series starts a new row and has its own grey scale."""
    tiles, sizes = [], dict[Counters, tuple[int, int]]()
    for series in split_series(images):
        white = display_white(series)
        tiles.append([_tile(image, white, sizes) for image in series])
    longest, widest = max(map(len, tiles)), math.ceil(math.sqrt(1.5 * len(images)))
    columns = math.ceil(longest / math.ceil(longest / widest))  # rows of equal length
    rows = [series[start : start + columns] for series in tiles for start in range(0, len(series), columns)]
    width, height = np.max([tile.size for row in rows for tile in row], axis=0).tolist()
    sheet = Picture.new("L", (columns * width, len(rows) * height))
    for y, row in enumerate(rows):
        for x, tile in enumerate(row):
            sheet.paste(tile, (x * width, y * height))
    if not all(image.geometry.oriented for image in images):
        sheet = _captioned(sheet, UNKNOWN_VIEW)
    save_png(path, sheet, images[0])


def _captioned(sheet: Picture.Image, text: str) -> Picture.Image:
    """The text goes below the images, and hides none of their pixels."""
    width = max(sheet.width, _NARROWEST_CAPTION)
    size = max(11, width // 80)
    lines = "\n".join(textwrap.wrap(text, int((width - size) / (0.56 * size))))
    font, corner = ImageFont.load_default(size), (size // 2, sheet.height + size // 2)
    bottom = ImageDraw.Draw(sheet).multiline_textbbox(corner, lines, font)[3]
    captioned = Picture.new("L", (width, int(bottom) + size // 2))
    captioned.paste(sheet)
    ImageDraw.Draw(captioned).multiline_text(corner, lines, 255, font)
    return captioned


def _tile(image: Image, white: float, sizes: dict[Counters, tuple[int, int]]) -> Picture.Image:
    """A Λ-map is labelled, and is as large as its slice, which comes first and leaves its size in `sizes`."""
    tile = grey_view(image, image.pixels, white)
    size = sizes.setdefault(image.counters, tile.size)
    if image.map_of:
        tile = tile.resize(size, Picture.Resampling.BICUBIC)
        draw, label = ImageDraw.Draw(tile), f"rank {image.map_of.rank}: filter {image.map_of.number}, 0 to {white:.2g}"
        draw.rectangle((0, 0, size[0], draw.textbbox((2, 2), label)[3]), fill=0)
        draw.text((2, 0), label, fill=255)
    return tile


def save_png(path: Path, picture: Picture.Image, made_from: Image) -> None:
    text = PngInfo()
    text.add_text("Comment", provenance_json(made_from))
    picture.save(path, "PNG", pnginfo=text)


def grey_view(image: Image, values: np.ndarray, white: float) -> Picture.Image:
    """The magnitude of `values`, which cover the image's field of view: upright, and with square pixels."""
    grey, extent = turned_upright(image, np.rint(255 * np.minimum(np.abs(values) / white, 1)).astype(np.uint8))
    steps = [length / count for length, count in zip(extent, grey.shape, strict=True)]
    finest = max(min(steps), max(steps) / _MAX_STRETCH)
    size = [max(n, round(n * step / finest)) for n, step in zip(grey.shape, steps, strict=True)]
    return Picture.fromarray(np.ascontiguousarray(grey)).resize((size[1], size[0]), Picture.Resampling.BICUBIC)


def turned_upright(image: Image, values: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """`values` (y, x) turned and mirrored to the nearest radiological view, and that view's height and width in mm.

    Without a known orientation there is no such view, and they stay as they are.
    """
    across, down = np.asarray(image.geometry.read_dir), np.asarray(image.geometry.phase_dir)
    width, height, _ = image.geometry.field_of_view
    if not image.geometry.oriented:
        return values, (height, width)
    right, bottom = _nearest_view(image.geometry)
    if abs(down @ right) + abs(across @ bottom) > abs(across @ right) + abs(down @ bottom):
        values, across, down, width, height = values.T, down, across, height, width
    return values[:: -1 if down @ bottom < 0 else 1, :: -1 if across @ right < 0 else 1], (height, width)


def sides_in_view(geometry: Geometry) -> tuple[str, str]:
    """The letters of the patient's sides at the right and bottom edges of `turned_upright`."""
    letters = {side: letter for letter, side in SIDES.items()}
    right, bottom = _nearest_view(geometry)
    return letters[right], letters[bottom]


def _nearest_view(geometry: Geometry) -> tuple[Vector, Vector]:
    return _VIEWS[np.abs(np.cross(geometry.read_dir, geometry.phase_dir)).argmax()]
