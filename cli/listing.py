"""`cdl-lambda list`: what ships with the package."""

import math
from pathlib import Path

from ..config.catalogue import Kind, shipped


def list_shipped() -> None:
    """List the shipped presets, dictionaries, models and training recipes."""
    kinds: tuple[Kind, ...] = ("presets", "dictionaries", "models", "recipes")
    for kind in kinds:
        files = shipped(kind)
        width = max(map(len, files), default=0)
        print(f"{kind}:")
        for name, path in files.items():
            summary = _first_comment(path) if path.suffix == ".yaml" else _tensor_summary(path)
            print(f"  {name:{width}}  {summary}".rstrip())


def _first_comment(path: Path) -> str:
    line = path.read_text(encoding="utf-8").partition("\n")[0]
    return line.lstrip("# ") if line.startswith("#") else ""


def _tensor_summary(path: Path) -> str:
    """From the file's table of contents, which needs no torch."""
    from safetensors import safe_open

    with safe_open(path, "numpy") as file:
        shapes = {name: file.get_slice(name).get_shape() for name in file.keys()}  # noqa: SIM118
    if list(shapes) == ["filters"]:
        return "{} filters of up to {}×{}".format(*shapes["filters"])
    return f"{sum(map(math.prod, shapes.values())):,} weights"
