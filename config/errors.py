"""The error that every layer above `core` raises for bad input."""


class InputError(ValueError):
    """A file, stream or setting cannot be used. The message is one line and names the cause."""
