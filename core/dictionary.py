"""The public path of `Dictionary`."""

from .solver.dictionary import Dictionary

__all__ = ["Dictionary"]
