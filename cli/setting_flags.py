"""The flags that stand for settings. They are defined here once, for every command that reconstructs."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from ..config.catalogue import shipped
from ..config.settings import Settings
from .setting_help import default_of, range_of

Command = Callable[..., None]
Flags = dict[str, Any]  # by the key of the setting; None if the flag was not given

# The key of each setting that has a flag, with the flag's placeholder and help. A switch has no placeholder.
FLAGS = {
    "model": ("NAME|FILE", f"The network that predicts Λ. Shipped: {', '.join(shipped('models'))}."),
    "dictionary": ("NAME|FILE", "The filters. `cdl-lambda list` shows those that are shipped."),
    "upsample": ("N", "Image pixels per measured sample, along each in-plane axis."),
    "strength": ("X", "The factor on Λ. More than 1 is smoother."),
    "keep_noise": ("F", "Put this share of the removed part back, which keeps more of faint detail."),
    "keep_filters": ("N", "Use only the N filters that the scan needs most, which is faster. 0 is all."),
    "adapt": (None, "Tune the dictionary on the scan itself, which is slow."),
    "lambda_maps": ("N", "Add series with the Λ-maps of the N most important filters."),
    "field_map": ("FILE|DIR", "Correct distortion with a saved field map, a fit of MaRGE, or its folder of fits."),
}

Config = Annotated[
    str | None,
    typer.Option(
        "--config",
        metavar="PRESET|FILE",
        help=f"A YAML or XML file, or a preset: {', '.join(shipped('presets'))}.  [default: default]",
    ),
]


def with_setting_flags(remote: bool = False) -> Callable[[Command], Command]:
    """Put the flags in the place of a command's parameter `flags`, which then receives their values.

    With `remote`, a server has the defaults and the files.
    """

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_flags(**arguments: Any) -> None:
            flags = {key: arguments.pop(key) for key in FLAGS}
            command(**arguments, flags=flags)

        parameters = [
            each
            for own in inspect.signature(command).parameters.values()
            for each in ([_parameter(key, remote) for key in FLAGS] if own.name == "flags" else [own])
        ]
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_flags

    return decorate


def _parameter(key: str, remote: bool) -> inspect.Parameter:
    placeholder, sentence = FLAGS[key]
    field, name = Settings.model_fields[key], key.replace("_", "-")
    if remote and placeholder == "NAME|FILE":
        placeholder, sentence = "NAME", f"A {key} that the server offers."
    elif remote and key == "field_map":
        placeholder, sentence = "none", "Turn off the server's correction of distortion."
    default = "the server's" if remote else default_of(field) or "none"
    sentence += f"  [{'; '.join(filter(None, [f'default: {default}', range_of(field)]))}]"
    # Numbers stay text here, so that the schema checks them as it does those of a file.
    kind, spelling = (str | None, f"--{name}") if placeholder else (bool | None, f"--{name}/--no-{name}")
    option = typer.Option(spelling, metavar=placeholder, help=sentence, show_default=False)
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])
