"""Options that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

from ..config.errors import InputError

if TYPE_CHECKING:
    from ..config.settings import Settings

Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any setting, such as input.axes=xys. Repeatable."),
]
Join = Annotated[
    str | None,
    typer.Option(
        "--join",
        metavar="HOW",
        help="Read several files, or a file's variables, as one scan: channels, averages, parts or shifted.",
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an output that exists.")]
Credit = Annotated[str, typer.Option(metavar="TEXT", help="The source of the images, which is stored in the result.")]

IMAGE_FORMATS = "mrd, h5, nii, nii.gz, dcm, npy, png"


def parse_assignments(assignments: list[str] | None) -> dict[str, object]:
    values: dict[str, object] = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set needs KEY=VALUE, and got {assignment!r}")
        values[key.strip()] = value
    return values


def overrides_from(assignments: list[str] | None, join: str | None = None, **flags: object) -> dict[str, object]:
    """A flag that was given wins over `--set`."""
    given = {key: value for key, value in (flags | {"input.join": join}).items() if value is not None}
    return parse_assignments(assignments) | given


def settings_from(
    config: str | None, assignments: list[str] | None, join: str | None = None, **flags: object
) -> "Settings":
    """Flags and `--set` win over the config."""
    from ..config.loader import load_settings

    return load_settings(config, overrides_from(assignments, join, **flags))
