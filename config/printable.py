"""Text from users and their files, made fit to be shown."""

import re

# Control codes, what breaks or turns a line, and the stand-ins for bytes of a file name that are no Unicode.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """One line that any terminal shows as it is. What would steer the terminal is spelled out, as in Python."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
