"""The `cdl-lambda` program. Commands import what is heavy only when they run."""

import typer

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def main() -> None:
    app()
