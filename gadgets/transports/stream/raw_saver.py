"""A copy of the incoming stream on disk, which `recon` can replay whatever happens to the scan."""

import contextlib
import os
import tempfile
import time
from collections.abc import Callable
from io import FileIO
from pathlib import Path

from ...wire.stream import K_SPACE_KINDS, Kind, Message

_PREAMBLE_KINDS = (Kind.CONFIG_NAME, Kind.CONFIG_TEXT)


class RawSaver:
    """Unbuffered, so a killed process loses nothing. A connection that brings no scan leaves no file."""

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self.name: str | None = None  # of the file, while it holds all that has arrived
        self._folder = folder
        self._warn = warn
        self._config = b""
        self._file: FileIO | None = None
        self._failed = False

    def write(self, message: Message) -> None:
        if self._failed:
            return
        try:
            if self._file is None and message.kind in (Kind.HEADER, *K_SPACE_KINDS):
                self._file = self._create()
                _write_all(self._file, self._config)
            if self._file is not None:
                _write_all(self._file, bytes(message))
            elif message.kind in _PREAMBLE_KINDS:
                self._config = bytes(message)
        except OSError as error:
            self._give_up(error)

    def close(self) -> None:
        if self._file is None:
            return
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            self._give_up(error)
        with contextlib.suppress(OSError):
            self._file.close()

    def _create(self) -> FileIO:
        # mkstemp picks an unused name and lets only the owner read: the header holds patient data.
        self._folder.mkdir(parents=True, exist_ok=True)
        descriptor, path = tempfile.mkstemp(".mrd", time.strftime("%Y%m%dT%H%M%SZ-", time.gmtime()), self._folder)
        self.name = Path(path).name
        return FileIO(descriptor, "w")

    def _give_up(self, error: OSError) -> None:
        if not self._failed:
            self._failed, self.name = True, None
            self._warn(f"the raw data cannot be saved in full ({error.strerror}); the reconstruction goes on")


def _write_all(file: FileIO, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
