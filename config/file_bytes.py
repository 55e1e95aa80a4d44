"""A file read once, so that its header, its tensors and its digest all come from the same bytes."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path

from .errors import InputError

_ATTEMPTS = 3


@dataclass(frozen=True)
class FileBytes:
    path: Path
    content: bytes = field(repr=False)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @classmethod
    def read(cls, path: Path) -> "FileBytes":
        """A rename over an open file does no harm. A file that is being written in place is read again."""
        for _ in range(_ATTEMPTS):
            try:
                with path.open("rb") as file:
                    before, content, after = os.fstat(file.fileno()), file.read(), os.fstat(file.fileno())
            except OSError as error:
                raise InputError(f"{path.name} cannot be read: {error.strerror}") from error
            if (before.st_size, before.st_mtime_ns) == (after.st_size, after.st_mtime_ns):
                return cls(path, content)
        raise InputError(f"{path.name} is still being written; try again when it is complete")
