"""The flags that choose settings, shared by the commands that reconstruct."""

from typing import TYPE_CHECKING, Annotated

import typer

from ..config.errors import InputError

if TYPE_CHECKING:
    from ..config.settings import Settings

Config = Annotated[str | None, typer.Option("--config", metavar="PRESET|FILE", help="A preset, or a YAML or XML file.")]
Dictionary = Annotated[
    str | None, typer.Option("--dictionary", metavar="NAME|FILE", help="A shipped dictionary, or a file.")
]
Model = Annotated[str | None, typer.Option("--model", metavar="NAME|FILE", help="A shipped model, or a file.")]
# Numbers stay text here, so that the schema checks them as it does those of a file.
Upsample = Annotated[
    str | None, typer.Option("--upsample", metavar="N", help="Image pixels per measured sample, along each axis.")
]
Strength = Annotated[str | None, typer.Option("--strength", metavar="X", help="More than 1 is smoother.")]
Assignments = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any setting. Repeatable.")]
Join = Annotated[
    str | None,
    typer.Option(
        "--join", metavar="channels|averages|parts", help="Read several files, or a file's variables, as one scan."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an output that exists.")]


def parse_assignments(assignments: list[str] | None) -> dict[str, object]:
    values: dict[str, object] = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set needs KEY=VALUE, and got {assignment!r}")
        values[key.strip()] = value
    return values


def settings_from(
    config: str | None, assignments: list[str] | None, join: str | None = None, **flags: object
) -> "Settings":
    """A flag that was given wins over `--set`, which wins over the config."""
    from ..config.loader import load_settings

    given = {key: value for key, value in (flags | {"input.join": join}).items() if value is not None}
    return load_settings(config, parse_assignments(assignments) | given)
