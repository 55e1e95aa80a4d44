"""The public path of `Noise`."""

from .noise.model import Noise

__all__ = ["Noise"]
