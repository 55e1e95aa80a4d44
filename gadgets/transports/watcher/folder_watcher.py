"""Reconstruct each raw file that appears in a folder, once it is complete, and once only.

The folder is polled: a share that the console writes to from another machine sends no change events.
"""

import hashlib
import logging
import math
import os
import sqlite3
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py

from ....config.errors import InputError
from ....config.settings import Settings
from ...readers.arrays.stored_array import NoScan, UnsortedScan
from ...readers.formats import STREAM, peek_format
from ...replay import replay
from ...wire.framing import CutOff
from ...wire.stream import read_messages
from ...writers.writing import output_exists, output_name
from ..stream.peers import describe
from .finished_scans import FinishedScans, Stamp
from .watched_files import Scan, WatchedFiles, stamp_of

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
        patterns: Sequence[str] | None,
        settle_seconds: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._source, self._target = source.resolve(), target.resolve()
        if not self._source.is_dir():
            raise InputError(f"{source} is not a folder")
        if self._source.is_relative_to(self._target):
            raise InputError("the output folder cannot be the watched folder, or hold it")
        self._target.mkdir(parents=True, exist_ok=True)
        self._settings, self._suffix = settings, suffix
        self._files = WatchedFiles(self._source, self._target, patterns, bool(settings.input.join))
        self._settle_seconds, self._clock = settle_seconds, clock
        self._sightings: dict[Scan, _Sighting] = {}
        self._is_stopping = False
        self._finished = FinishedScans(self._target)

    def run(self) -> None:
        """Watch until `stop`. The file in hand is finished first."""
        while not self._is_stopping:
            self.poll()
            time.sleep(_POLL_SECONDS)

    def stop(self) -> None:
        """Safe to call from a signal handler."""
        self._is_stopping = True

    def close(self) -> None:
        self._finished.close()

    def poll(self) -> None:
        now, before = self._clock(), self._sightings
        self._sightings = {
            scan: before[scan]
            if scan in before and before[scan].stamp == stamp
            else _Sighting(stamp, now, now + self._settle_seconds)
            for scan, stamp in self._files.scans().items()
        }
        for scan, sighting in sorted(self._sightings.items(), key=lambda entry: entry[1].stamp[1]):
            if sighting.not_before <= now and not self._is_stopping:
                self._attend(scan, sighting)

    def _attend(self, scan: Scan, sighting: _Sighting) -> None:
        relative = scan[0].relative_to(self._source)
        try:
            if self._reconstruct_once(scan, relative, sighting.stamp):
                sighting.not_before = math.inf
                return
            sighting.not_before = self._clock() + self._settle_seconds
            if self._clock() - sighting.since > _WARN_AFTER_SECONDS and not sighting.has_warned:
                sighting.has_warned = True
                _log.warning("%s: still open or cut off; `recon` reads what it holds", relative)
        except CutOff as error:
            sighting.not_before = self._clock() + _RETRY_SECONDS  # its partner may come, or its writer let go
            if not sighting.has_warned:
                sighting.has_warned = True
                _log.warning("%s: waiting, because %s", relative, error)
        except NoScan as error:
            sighting.not_before = math.inf
            self._files.rule_out(scan)
            level = logging.WARNING if isinstance(error, UnsortedScan) else logging.INFO
            _log.log(level, "%s: skipped, because %s", relative, error)
        except Exception as error:
            # A bad file waits for a change or a restart. A full disk or a lost share may pass.
            may_pass = isinstance(error, sqlite3.Error) or any(
                getattr(e, "errno", None) for e in (error, error.__context__)
            )
            sighting.not_before = self._clock() + _RETRY_SECONDS if may_pass else math.inf
            _log.error("%s: %s", relative, describe(error))

    def _reconstruct_once(self, scan: Scan, relative: Path, stamp: Stamp) -> bool:
        """False if the scan is not complete yet."""
        name = os.fsencode(relative.as_posix())
        if self._finished.has_stamp(name, stamp):
            return True
        if not all(map(_looks_complete, scan)):
            return False
        digest = _digest(scan)
        if stamp_of(scan) != stamp:
            return False
        # The name follows from the content: a scan saved under an old name replaces nothing, and an output that
        # was written just before a crash is recognised.
        output = self._target / relative.with_name(f"{relative.stem}-{digest[:8]}{self._suffix}")
        if not (self._finished.has_content(name, digest) or output_exists(output, self._settings.output)):

            def check_unchanged() -> None:
                if stamp_of(scan) != stamp:  # the output would bear the name of another content
                    raise CutOff("it changed while it was read")

            replay(
                scan if len(scan) > 1 else scan[0],
                output,
                self._settings,
                report=lambda sentence: _log.info("%s: %s", relative, sentence),
                progress=lambda done, total: None if done else check_unchanged(),
            )
            _log.info("wrote %s", output_name(output, self._settings.output))
        self._finished.record(name, digest, stamp)
        return True


def _looks_complete(path: Path) -> bool:
    """HDF5 does not open while it is locked or cut short, and an MRD stream ends with a close message.

    The readers of the other formats tell by themselves.
    """
    try:
        if h5py.is_hdf5(path):
            h5py.File(path, "r").close()
    except OSError:
        return False
    if peek_format(path) is STREAM:
        with path.open("rb") as file:
            try:
                for _ in read_messages(file):
                    pass
            except InputError as error:
                return not isinstance(error, CutOff)
    return True


def _digest(scan: Scan) -> str:
    digest = hashlib.sha256()
    for path in scan:
        with path.open("rb") as file:
            while chunk := file.read(1 << 20):
                digest.update(chunk)
    return digest.hexdigest()
