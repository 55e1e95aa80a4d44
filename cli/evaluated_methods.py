"""The methods that `evaluate` is given by name. All but BART and BM4D run through the gadget, as in `recon`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ..config.errors import InputError
from ..config.loader import load_settings
from ..config.validation import naming
from ..gadgets.chain import last_stage
from ..gadgets.messages import Geometry, KSpace
from ..gadgets.readers.arrays.to_kspace import measured_samples
from ..gadgets.recon.cdl_gadget import CdlGadget
from ..training.evaluation.block_matching import block_matching, has_bm4d
from ..training.evaluation.cases import UPSAMPLE, Case, Method
from ..training.evaluation.scores import mean_ssim
from ..training.evaluation.total_variation import TotalVariation, has_bart, tuned_weight
from .terminal import say

BART, BM4D = "bart-tv", "bm4d"


@dataclass(frozen=True)
class Chosen:
    method: Method
    description: str
    has_field_map: bool = False  # in its settings


def usual_methods(has_validation: bool, has_volumes: bool) -> list[str]:
    return ["zero-filled", *[BART] * (has_validation and has_bart()), *[BM4D] * (has_volumes and has_bm4d()), "default"]


def choose_methods(
    words: Sequence[str], overrides: Mapping[str, object], validation: Sequence[Case], noise_variances: Sequence[float]
) -> dict[str, Chosen]:
    """By label. Every method is loaded before BART's is tuned, so that no fault waits for that."""
    sources: dict[str, str] = {}
    for label, source in map(_labelled, words):
        if label in sources:
            raise InputError(f"two methods are called {label!r}; tell them apart with --method LABEL=METHOD")
        sources[label] = source
    ours = {label: untuned_method(source, overrides) for label, source in sources.items() if source != BART}
    return {label: ours.get(label) or _total_variation(validation, noise_variances) for label in sources}


def untuned_method(source: str, overrides: Mapping[str, object]) -> Chosen:
    if source != BM4D:
        return product_method(source, overrides)
    if not has_bm4d():
        raise InputError(f"the package {BM4D} is not installed; if its licence suits you, run pip install {BM4D}")
    return Chosen(block_matching, f"BM4D {version(BM4D)} on the magnitude, with the estimated noise")


def product_method(source: str, overrides: Mapping[str, object]) -> Chosen:
    """`source` is a preset, a config file or a model file."""
    is_model = source.lower().endswith(".safetensors")
    own = {"model": source} if is_model else {}
    if str(overrides.get("upsample", UPSAMPLE)) != str(UPSAMPLE):
        raise InputError(f"evaluate compares all methods at upsample {UPSAMPLE}")
    settings = load_settings(None if is_model else source, {**overrides, **own, "upsample": UPSAMPLE})
    with naming(f"method {source}"):
        gadget = last_stage(settings, lambda sentence: say(f"{source}: {sentence}"))

    def method(kspace: np.ndarray) -> np.ndarray:
        slabs = (
            KSpace(slab, measured_samples(slab).astype(np.float32), Geometry((1.0, 1.0, 1.0)))
            for slab in kspace[:, None]
        )
        return np.stack([image.pixels for image in gadget.images(slabs)])

    return Chosen(method, _describe(gadget), bool(settings.field_map))


def _labelled(word: str) -> tuple[str, str]:
    label, equals, source = word.partition("=")
    if equals and not Path(word).exists():
        if not (label and source):
            raise InputError(f"--method needs METHOD or LABEL=METHOD, and got {word!r}")
        return label, source
    path = Path(word)
    return (path.absolute().parent.name if path.stem == "model" else path.stem), word


def _describe(gadget: CdlGadget) -> str:
    record, settings = gadget.provenance, gadget.settings
    facts = [record["method"]]
    facts += [
        f"{key} {record[key]} ({record[f'{key}_sha256'][:8]})" for key in ("model", "dictionary") if key in record
    ]
    if "dictionary" in record:
        facts.append(f"strength {settings.strength:g}, {settings.iterations} iterations")
    if gadget.method:
        model = gadget.method.model
        facts.append(f"{sum(weights.numel() for weights in model.value.parameters()):,} parameters")
        facts += [f"{model.provenance[key]} {key}" for key in ("steps", "cpu minutes") if key in model.provenance]
    return ", ".join(facts)


def _total_variation(validation: Sequence[Case], noise_variances: Sequence[float]) -> Chosen:
    if not has_bart():
        raise InputError(f"{BART} needs the program `bart`, which is not on the PATH")
    if not validation:
        raise InputError(f"{BART} needs --validation images to tune its weight on")
    say(f"tuning {BART}")
    weight = tuned_weight(lambda weight: mean_ssim(TotalVariation(weight), validation, noise_variances))
    description = f"BART total variation, weight {weight:.3g} noise levels: best validation SSIM, n = {len(validation)}"
    return Chosen(TotalVariation(weight), description)
