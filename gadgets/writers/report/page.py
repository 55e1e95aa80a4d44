"""Writes the report. Text from the scan is escaped, and the page's policy lets only our own script run."""

import base64
import hashlib
import html
import json
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

from ....config.printable import printable
from ....config.settings import Settings
from ....config.validation import flatten
from ...messages import CHECK_LIMITS, Image
from ...messages.header import parse_header
from ..series import provenance_json, series_description
from . import facts
from .distortion import distortion_pictures, distortion_tiles
from .maps import MAIN_FILTERS, filter_maps, shrink_factors
from .outlines import outlines
from .pictures import layer
from .stacks import Stack, split_stacks

_REMOVED_WHITE = 3  # noise levels
# Noise does not compress without loss. In a scan with more pixels, only the reconstruction is stored exactly.
_EXACT_PIXELS = 2_000_000
_PLAIN_QUALITY, _REMOVED_QUALITY = 90, 60


def write_report(
    path: Path, images: list[Image], xml: bytes, notes: Sequence[str] = (), sources: Sequence[Path] = ()
) -> None:
    """`notes` are the sentences that the reconstruction reported, and `sources` the files or folders of the scan."""
    page, style, *scripts = (
        files(__package__).joinpath(name).read_text("utf-8")
        for name in ("page.html", "page.css", "panel.js", "page.js")
    )
    script, first, header = "\n".join(scripts), images[0], parse_header(xml)
    scan, record = facts.header_facts(header), dict(first.provenance)
    settings = json.loads(record.pop("settings", "{}"))
    for key in ("kept_filters", "findings", "field_map_warnings"):  # these differ between slices
        record.pop(key, None)
    used = {key: value for key, value in (flatten(settings, Settings) | record).items() if value is not None}
    data = _data(images, facts.known_lengths(notes)) | {"keepsNoise": bool(settings.get("keep_noise"))}
    content = Template(page).substitute(
        style=style,
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        provenance=html.escape(provenance_json(first)),
        name=html.escape(printable(facts.scan_name(sources, header))),
        headline=html.escape(facts.headline(scan)),
        method=html.escape(series_description(first).replace("Lambda", "Λ")),
        remarks=html.escape(facts.method_remarks(first, settings)),
        removed_white=_REMOVED_WHITE,
        scan=_rows(scan) or "<tr><td>The file states nothing about the scanner or the protocol.</td></tr>",
        settings=_rows(used),
        notes=_items(facts.cleaning_notes(images, settings, notes)),
        data=json.dumps(data, allow_nan=False).replace("<", "\\u003c"),
    )
    path.write_bytes(content.encode("utf-8", "replace"))


def _rows(values: Mapping[str, object]) -> str:
    texts = {key: value if isinstance(value, str) else json.dumps(value) for key, value in values.items()}
    return "\n".join(f"<tr><th>{html.escape(key)}</th><td>{html.escape(text)}</td></tr>" for key, text in texts.items())


def _items(sentences: Iterable[str]) -> str:
    return "\n".join(
        f'<li class="warning">Warning: {text.removeprefix("warning: ")}</li>'
        if text.startswith("warning: ")
        else f"<li>{text}</li>"
        for text in map(html.escape, sentences)
    )


def _data(images: list[Image], known_lengths: int) -> dict[str, object]:
    is_exact, shrink = sum(image.pixels.size for image in images) <= _EXACT_PIXELS, shrink_factors(images)
    stacks = [
        {
            "label": stack.label,
            "tiles": facts.tiles(stack, known_lengths) + distortion_tiles(stack, known_lengths),
            "extent": stack.extent,
            "views": stack.views(),
            "slices": [_slice(image) for image in stack.images],
            **_pictures(stack, is_exact),
            **distortion_pictures(stack, None if is_exact else _PLAIN_QUALITY),
            **filter_maps(stack.images, shrink),
        }
        for stack in split_stacks(images)
    ]
    return {
        "limits": CHECK_LIMITS,
        "mainFilters": MAIN_FILTERS,
        "knownLengths": known_lengths,
        "isExact": is_exact,
        "net": images[0].explanation and images[0].explanation.net,
        "stacks": stacks,
    }


def _pictures(stack: Stack, is_exact: bool) -> dict[str, object]:
    pictures: dict[str, object] = {"after": layer((image.pixels for image in stack.images), stack.white)}
    if parts := [image.explanation for image in stack.images if image.explanation]:
        plain, removed = (None, None) if is_exact else (_PLAIN_QUALITY, _REMOVED_QUALITY)
        pictures["before"] = layer((part.zero_filled for part in parts), stack.white, plain)
        pictures["removed"] = layer((part.removed / (part.noise_level or 1) for part in parts), _REMOVED_WHITE, removed)
    return pictures


def _slice(image: Image) -> dict[str, object]:
    explanation = image.explanation
    return {
        "number": image.counters.slice,
        "figures": dict(image.check.figures) if image.check else {},
        "warnings": list(image.check.warnings.values()) if image.check else [],
        **outlines(image),
        "noise": explanation and explanation.noise_level,
        "objective": [float(f"{value:.7g}") for value in explanation.objective] if explanation else [],
    }
