"""Reconstruct each raw file that appears in a folder, once it is complete, and once only.

The folder is polled: a share that the console writes to from another machine sends no change events.
"""

import hashlib
import logging
import math
import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import h5py

from ...config.errors import InputError
from ...config.settings import Settings
from ..replay import replay
from ..wire.framing import CutOff
from ..wire.stream import read_messages
from ..writers.writing import output_exists, output_name
from .ledger import Ledger, Stamp
from .peers import describe

_log = logging.getLogger(__name__)
_POLL_SECONDS = 1.0
_RETRY_SECONDS = 60.0
_WARN_AFTER_SECONDS = 600.0


@dataclass
class _Sighting:
    stamp: Stamp
    since: float
    not_before: float
    has_warned: bool = False


class Watcher:
    def __init__(
        self,
        source: Path,
        target: Path,
        settings: Settings,
        *,
        suffix: str,
        patterns: Sequence[str],
        settle_seconds: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._source, self._target = source.resolve(), target.resolve()
        if not self._source.is_dir():
            raise InputError(f"{source} is not a folder")
        if self._source.is_relative_to(self._target):
            raise InputError("the output folder cannot be the watched folder, or hold it")
        self._target.mkdir(parents=True, exist_ok=True)
        self._settings, self._suffix, self._patterns = settings, suffix, patterns
        self._settle_seconds, self._clock = settle_seconds, clock
        self._sightings: dict[Path, _Sighting] = {}
        self._is_stopping = False
        self._ledger = Ledger(self._target)

    def run(self) -> None:
        """Watch until `stop`. The file in hand is finished first."""
        while not self._is_stopping:
            self.poll()
            time.sleep(_POLL_SECONDS)

    def stop(self) -> None:
        """Safe to call from a signal handler."""
        self._is_stopping = True

    def close(self) -> None:
        self._ledger.close()

    def poll(self) -> None:
        now, before = self._clock(), self._sightings
        self._sightings = {
            path: before[path]
            if path in before and before[path].stamp == stamp
            else _Sighting(stamp, now, now + self._settle_seconds)
            for path, stamp in self._files()
        }
        for path, sighting in sorted(self._sightings.items(), key=lambda entry: entry[1].stamp[1]):
            if sighting.not_before <= now and not self._is_stopping:
                self._attend(path, sighting)

    def _files(self) -> Iterator[tuple[Path, Stamp]]:
        for folder, subfolders, names in os.walk(self._source):
            subfolders[:] = [name for name in subfolders if name[0] != "." and Path(folder, name) != self._target]
            for name in names:
                if name[0] != "." and any(fnmatch(name.lower(), pattern.lower()) for pattern in self._patterns):
                    path = Path(folder, name)
                    if stamp := _stamp(path):
                        yield path, stamp

    def _attend(self, path: Path, sighting: _Sighting) -> None:
        relative = path.relative_to(self._source)
        try:
            if self._reconstruct_once(path, relative, sighting.stamp):
                sighting.not_before = math.inf
                return
            sighting.not_before = self._clock() + self._settle_seconds
            if self._clock() - sighting.since > _WARN_AFTER_SECONDS and not sighting.has_warned:
                sighting.has_warned = True
                _log.warning("%s: still open or cut off; `recon` reads what it holds", relative)
        except Exception as error:
            # A bad file waits for a change or a restart. A full disk or a lost share may pass.
            may_pass = isinstance(error, sqlite3.Error) or any(
                getattr(e, "errno", None) for e in (error, error.__context__)
            )
            sighting.not_before = self._clock() + _RETRY_SECONDS if may_pass else math.inf
            _log.error("%s: %s", relative, describe(error))

    def _reconstruct_once(self, path: Path, relative: Path, stamp: Stamp) -> bool:
        """False if the file is not complete yet."""
        name = os.fsencode(relative.as_posix())
        if self._ledger.has_stamp(name, stamp):
            return True
        if not _looks_complete(path):
            return False
        digest = _digest(path)
        if _stamp(path) != stamp:
            return False
        # The name follows from the content: a scan saved under an old name replaces nothing, and an output that
        # was written just before a crash is recognised.
        output = self._target / relative.with_name(f"{relative.stem}-{digest[:8]}{self._suffix}")
        if not (self._ledger.has_content(name, digest) or output_exists(output, self._settings.output)):
            replay(path, output, self._settings, report=lambda sentence: _log.info("%s: %s", relative, sentence))
            _log.info("wrote %s", output_name(output, self._settings.output))
        self._ledger.record(name, digest, stamp)
        return True


def _stamp(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_size, status.st_mtime_ns) if status.st_size and path.is_file() else None


def _looks_complete(path: Path) -> bool:
    """HDF5 does not open while it is locked or cut short, and an MRD stream ends with a close message."""
    try:
        if h5py.is_hdf5(path):
            h5py.File(path, "r").close()
            return True
    except OSError:
        return False
    with path.open("rb") as file:
        try:
            for _ in read_messages(file):
                pass
        except InputError as error:
            return not isinstance(error, CutOff)
    return True


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            digest.update(chunk)
    return digest.hexdigest()
