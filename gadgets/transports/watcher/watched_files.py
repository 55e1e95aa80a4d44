"""Which scans a watched folder holds."""

import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...readers.consoles.nexus import NEXUS_META, is_lines_file
from ...readers.folders import PATTERNS, counting_order, matches, why_no_scan
from ...readers.formats import NPZ, START_BYTES, peek_format
from .finished_scans import Stamp

Scan = tuple[Path, ...]  # one file, or those that are joined

_log = logging.getLogger(__name__)


class WatchedFiles:
    """Without `patterns`, all formats count, but not the copies that consoles put beside a scan."""

    def __init__(self, source: Path, target: Path, patterns: Sequence[str] | None, are_joined: bool) -> None:
        self._source, self._target, self._patterns, self._are_joined = source, target, patterns, are_joined
        self._seen: set[Path] = set()  # files that are not taken, and need no second look
        self._named_suffixes: set[str] = set()
        self._no_scans: dict[Path, set[str]] = {}  # by folder

    def rule_out(self, scan: Scan) -> None:
        """These files turned out to hold no scan, so no neighbour is passed over for their sake."""
        for path in scan:
            self._no_scans.setdefault(path.parent, set()).add(path.name)

    def scans(self) -> dict[Scan, Stamp]:
        """Each scan with its size and the time of its last change."""
        groups: dict[Path, dict[Path, Stamp]] = {}
        for path in self._taken():
            if stamp := stamp_of((path,)):
                groups.setdefault(self._scan_of(path), {})[path] = stamp
        return {tuple(sorted(files, key=counting_order)): _together(list(files.values())) for files in groups.values()}

    def _scan_of(self, path: Path) -> Path:
        """Files are joined if they differ only in the number that ends their name, or else their folder's name."""
        if not self._are_joined:
            return path
        if path.stem[-1].isdigit():
            return path.with_name(_without_number(path.stem) + path.suffix)
        if path.parent != self._source and path.parent.name[-1].isdigit():
            return path.parent.with_name(_without_number(path.parent.name)) / path.name
        return path

    def _taken(self) -> Iterator[Path]:
        for folder, subfolders, listed in os.walk(self._source):
            subfolders[:] = [name for name in subfolders if name[0] != "." and Path(folder, name) != self._target]
            names = {name for name in listed if name[0] != "."}
            neighbours = names - self._no_scans.get(Path(folder), set())
            for name in sorted(names):
                path = Path(folder, name)
                if not matches(name, self._patterns or PATTERNS):
                    self._mention_if_scan(path, neighbours)
                elif not (reason := self._reason_to_skip(path, neighbours)):
                    yield path
                elif path not in self._seen:
                    self._seen.add(path)
                    _log.info("%s: skipped, because %s", path.relative_to(self._source), reason)

    def _reason_to_skip(self, path: Path, names: set[str]) -> str | None:
        if self._patterns is None:
            return why_no_scan(path, names)
        # The user's pattern wins over a neighbour. Only a file's very name gets it read if it is no scan by itself.
        if path.name in self._patterns:
            return None
        # Unsorted lines would ask for a file that is taken already.
        taken = [name for name in names if is_lines_file(path.name) and matches(name, [*self._patterns, NEXUS_META])]
        return why_no_scan(path, taken)

    def _mention_if_scan(self, path: Path, names: set[str]) -> None:
        """Once for each extension."""
        suffix = path.suffix.lower()
        if path in self._seen or suffix in self._named_suffixes or (stamp_of((path,)) or (0, 0))[0] < START_BYTES:
            return
        self._seen.add(path)
        found = peek_format(path)
        # Any zip archive begins as a .npz file does, and Prospa's .1d files are no images.
        if found and (suffix == ".npz" or found is not NPZ) and suffix != ".1d" and not why_no_scan(path, names):
            self._named_suffixes.add(suffix)
            _log.warning(
                "%s: this %s file is left out, as are others like it, because the pattern is %s; add --pattern '%s'",
                path.relative_to(self._source),
                found.name,
                " ".join(self._patterns or PATTERNS),
                f"*{suffix}" if suffix else path.name,
            )


def stamp_of(scan: Scan) -> Stamp | None:
    """None if a file is gone or still empty."""
    try:
        states = [path.stat() for path in scan]
    except OSError:
        return None
    if not all(state.st_size and path.is_file() for state, path in zip(states, scan, strict=True)):
        return None
    return _together([(state.st_size, state.st_mtime_ns) for state in states])


def _together(stamps: list[Stamp]) -> Stamp:
    return sum(size for size, _ in stamps), max(changed for _, changed in stamps)


def _without_number(name: str) -> str:
    return name.rstrip("0123456789") + "#"
