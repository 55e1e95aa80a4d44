"""`cdl-lambda list`: what ships with the package."""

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
    return f"{path.stat().st_size / 1000:.0f} kB"
