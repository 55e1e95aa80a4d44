"""Learning a set of dictionaries into a folder. A second run goes on with those that are missing."""

import itertools
import time
from pathlib import Path
from typing import Annotated, Any, Literal

import torch
from pydantic import BaseModel, ConfigDict, Field

from ..config.dictionary_file import read_dictionary, write_dictionary
from ..config.errors import InputError
from ..config.validation import validate
from ..core.solver.dictionary import Dictionary
from .dictionary_learning import DictionarySpec, Progress, learn_dictionary
from .images import ImageSet
from .recipes import provenance


class DictionaryRecipe(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    version: Literal[1] = 1
    common: dict[str, Any] = Field(default={}, description="Keys of DictionarySpec that hold for all.")
    dictionaries: dict[Annotated[str, Field(pattern=r"^\w[\w.-]*$")], dict[str, Any]] = {}
    grid: dict[str, list[int | float]] = Field(default={}, description="One dictionary for each combination of these.")

    def specs(self) -> dict[str, DictionarySpec]:
        entries = dict(self.dictionaries)
        for values in itertools.product(*self.grid.values()) if self.grid else ():
            entry = dict(zip(self.grid, values, strict=True))
            entries["-".join(f"{key}{value:g}" for key, value in entry.items())] = entry
        if not entries:
            raise InputError("the recipe has neither `dictionaries` nor a `grid`")
        return {name: validate(DictionarySpec, self.common | entry) for name, entry in entries.items()}


def learn_file(path: Path, spec: DictionarySpec, images: ImageSet, credit: str, progress: Progress) -> bool:
    """Learn one dictionary. False if `path` holds it already."""
    wanted = provenance(images, credit, recipe=spec.model_dump(mode="json"))
    if path.exists():
        found = read_dictionary(path)[1]
        if any(found.get(key) != wanted[key] for key in ("recipe", "data")):
            raise InputError(f"{path} exists and was learned differently; remove it or choose another output")
        return False
    path.parent.mkdir(parents=True, exist_ok=True)
    started = time.process_time()
    dictionary = Dictionary(torch.from_numpy(learn_dictionary(spec, images, progress)))
    write_dictionary(path, dictionary, wanted | {"cpu seconds": round(time.process_time() - started)})
    return True
