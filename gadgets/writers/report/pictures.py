"""Arrays as pictures inside a page."""

import base64
import io

import numpy as np
from PIL import Image as Picture

from ...messages import Image
from ..png_image import grey_view, turned_upright

_JPEG_QUALITY = 80


def exact(image: Image, values: np.ndarray, white: float) -> str:
    """Lossless, in the view of the PNG output."""
    return _address(grey_view(image, values, white), "PNG")


def thumbnail(image: Image, values: np.ndarray, white: float, side: int) -> str:
    picture = grey_view(image, values.astype(np.float32), white)
    picture.thumbnail((side, side))
    return _address(picture, "JPEG", quality=_JPEG_QUALITY)


def filter_picture(image: Image, taps: np.ndarray) -> str:
    """Turned as the image is, with zero as mid-grey."""
    grey = np.rint(127.5 * (1 + turned_upright(image, taps / np.abs(taps).max())[0])).astype(np.uint8)
    return _address(Picture.fromarray(np.ascontiguousarray(grey)), "PNG")


def _address(picture: Picture.Image, kind: str, **options: int) -> str:
    content = io.BytesIO()
    picture.save(content, kind, **options)
    return f"data:image/{kind.lower()};base64,{base64.b64encode(content.getvalue()).decode()}"
