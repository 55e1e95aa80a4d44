"""The picture that `cdl-lambda demo` draws."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image as Picture

_VIEW = (slice(18, 242), slice(6, 230))
_DETAIL = (slice(70, 150), slice(85, 195))
_ACCENT = "#ffc145"


def before_and_after(before: np.ndarray, after: np.ndarray, original: np.ndarray, scan: str) -> Picture.Image:
    """Three magnitude images of one size, each above an enlarged detail. The first two share a grey scale."""
    # The scan's units are arbitrary, so the original is scaled to match.
    original = original * (after * original).sum() / (original * original).sum()
    white = 1.1 * original.max()
    panels = (
        ("Before", f"zero-filled: {scan}", before),
        ("After", "the same data, reconstructed with CDL-Λ", after),
        ("Original", "the image that the scan was simulated from", original),
    )
    figure = Figure(figsize=(12, 7.6), dpi=110, facecolor="black")
    canvas = FigureCanvasAgg(figure)
    layout = {"left": 0.01, "right": 0.99, "top": 0.9, "bottom": 0.015, "wspace": 0.03, "hspace": 0.02}
    axes = figure.subplots(2, 3, gridspec_kw={**layout, "height_ratios": (110, 80)})
    for (whole, detail), (title, caption, image) in zip(axes.T, panels, strict=True):
        for axis, (rows, columns) in ((whole, _VIEW), (detail, _DETAIL)):
            axis.imshow(image, cmap="gray", vmin=0, vmax=white, interpolation="lanczos")
            axis.set(xlim=(columns.start, columns.stop), ylim=(rows.stop, rows.start), xticks=[], yticks=[])
        whole.set_title(title, color="white", fontsize=19, fontweight="bold", pad=26)
        whole.text(0.5, 1.025, caption, color="0.75", fontsize=10.5, ha="center", transform=whole.transAxes)
        rows, columns = _DETAIL
        size = (columns.stop - columns.start, rows.stop - rows.start)
        whole.add_patch(Rectangle((columns.start, rows.start), *size, fill=False, edgecolor=_ACCENT, linewidth=0.8))
        detail.spines[:].set_color(_ACCENT)
    canvas.draw()
    return Picture.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
