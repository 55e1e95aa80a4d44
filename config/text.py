"""Decode config files as editors really save them."""

import codecs
from pathlib import Path

from .errors import InputError

MAX_CONFIG_BYTES = 1 << 20
UNDECODED = "\ufffd"
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_config_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(raw) > MAX_CONFIG_BYTES:
        raise InputError(f"is too large for a config file (the limit is {MAX_CONFIG_BYTES >> 20} MB)")
    return raw


def decode_text(raw: bytes, declared: str = "utf-8") -> str:
    """A byte-order mark wins over `declared`.

    Bytes that do not decode become UNDECODED. They do no harm in a comment, and validation refuses them in a value.
    """
    try:
        text = raw.decode(_detect_encoding(raw) or declared, errors="replace")
    except (LookupError, UnicodeError):
        raise InputError(f"the encoding {declared!r} is unknown; save the file as UTF-8") from None
    # NUL ends a C string and Ctrl-Z a DOS file.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _detect_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero half of its first, ASCII, character.
    if len(raw) >= 4 and (raw[0] == 0) != (raw[1] == 0):
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return None
