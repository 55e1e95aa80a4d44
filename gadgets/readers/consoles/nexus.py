"""What Nexus saves in each scan's folder beside the sorted data: its notes, and the lines as they came."""

import json
import re
from functools import reduce
from operator import getitem
from pathlib import Path

from ..arrays.stored_array import UnsortedScan, positive

NEXUS_META = "meta.json"
MAX_META_BYTES = 2**22
LINES_FILE, LINES_GROUP = "rx_data.h5", "receive_data"
OLDER_LINES = ("raw_data", "unprocessed_data")  # how the names of such .npy files begin


def is_lines_file(name: str) -> bool:
    return name == LINES_FILE or (name.startswith(OLDER_LINES) and name.endswith(".npy"))


def unsorted_lines() -> UnsortedScan:
    return UnsortedScan(
        "it holds Nexus's lines in the order of their acquisition, which is no sorted k-space; "
        "have the scan's script save the MRD file with save_ismrmrd, or the sorted kspace.npy, and give that"
    )


def noted(path: Path, *keys: str) -> object:
    """An entry of the notes beside `path`, or None."""
    try:
        if not (path.parent / NEXUS_META).is_file():
            return None
        with (path.parent / NEXUS_META).open("rb") as file:
            return reduce(getitem, keys, json.loads(file.read(MAX_META_BYTES)))
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None


def noted_dwell_us(path: Path) -> float:
    """0 if there is none."""
    return 1e6 * positive(noted(path, "dwell_time"))


def noted_echo_shift_us(*pair: Path) -> float:
    """How much later the readout of the second of two scans comes, by their scripts' notes, or 0.

    A script that saves both in one folder notes one shift, and their names tell which scan has it.
    """
    first, second = (0.0 if is_named_unshifted(path.name) else _echo_shift_us(path) for path in pair)
    return round(second - first, 6) if 1 <= abs(second - first) <= 1e6 else 0.0


def is_named_unshifted(name: str) -> bool:
    return bool(re.search(r"(un|non?|not)[-_ ]?shift", name, re.IGNORECASE))


def _echo_shift_us(path: Path) -> float:
    """Nexus does not note it by itself. Scripts add it to the info, alone or among the sequence's arguments."""
    for keys in (("info",), ("info", "sequence_parameter")):
        if isinstance(seconds := noted(path, *keys, "echo_shift"), int | float) and abs(seconds) < 1:
            return 1e6 * seconds
    return 0.0
