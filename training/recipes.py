"""Loading recipes, and the provenance of what they make."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from ..config.catalogue import locate
from ..config.validation import Model, flatten, naming, validate
from ..config.yaml_file import read_yaml
from .images import ImageSet


def load_recipe(schema: type[Model], name_or_path: str, overrides: Mapping[str, Any] | None = None) -> Model:
    path = locate("recipes", name_or_path)
    with naming(f"recipe {path.stem}"):
        return validate(schema, flatten(read_yaml(path), schema) | dict(overrides or {}))


def provenance(images: ImageSet, credit: str, **details: Any) -> dict[str, Any]:
    """Counts only: file names and subject ids may identify patients."""
    data = f"{len(images)} slices of {len(images.subjects)} subjects"
    return {"made by": f"cdl-lambda {version('cdl-lambda')}", "data": data, "credit": credit, **details}
