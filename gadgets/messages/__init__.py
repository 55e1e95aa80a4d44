"""What flows between the stages of the chain."""

from .image import CHECK_LIMITS, Check, Explanation, FilterUse, Image, MapOf, Measured, Place
from .magnet import Correction, Distortion, Readout
from .place import Counters, Geometry, Vector
from .raw import FAULTS, Acquisitions, KSpace, NoiseScan, RawScan, Repeat

__all__ = [
    "CHECK_LIMITS",
    "FAULTS",
    "Acquisitions",
    "Check",
    "Correction",
    "Counters",
    "Distortion",
    "Explanation",
    "FilterUse",
    "Geometry",
    "Image",
    "KSpace",
    "MapOf",
    "Measured",
    "NoiseScan",
    "Place",
    "RawScan",
    "Readout",
    "Repeat",
    "Vector",
]
