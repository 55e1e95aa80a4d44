"""Which files the watcher has reconstructed. It outlives the watcher, and the outputs, which people move away."""

import sqlite3
from pathlib import Path

from ....config.errors import InputError

FILE_NAME = ".cdl-lambda-watch.sqlite"
_VERSION = 1

Stamp = tuple[int, int]  # size, and time of last change in ns


class FinishedScans:
    """Holds its file locked, so that two watchers cannot share an output folder."""

    def __init__(self, folder: Path) -> None:
        path = folder / FILE_NAME
        try:
            self._database = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
            self._database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
            (version,) = self._database.execute("PRAGMA user_version").fetchone()
            if version > _VERSION:
                raise InputError(f"{path} was written by a newer cdl-lambda")
            self._database.executescript(
                f"PRAGMA user_version = {_VERSION};"
                "CREATE TABLE IF NOT EXISTS done (name BLOB, digest TEXT, size INTEGER, changed INTEGER,"
                " PRIMARY KEY (name, digest));"
            )
        except sqlite3.Error as error:
            cause = "another watcher writes to this folder" if "locked" in str(error) else error
            raise InputError(f"cannot use {path}: {cause}") from None

    def has_stamp(self, name: bytes, stamp: Stamp) -> bool:
        """Saves reading a file that has not changed."""
        return self._has("name = ? AND size = ? AND changed = ?", name, *stamp)

    def has_content(self, name: bytes, digest: str) -> bool:
        return self._has("name = ? AND digest = ?", name, digest)

    def record(self, name: bytes, digest: str, stamp: Stamp) -> None:
        self._database.execute("INSERT OR REPLACE INTO done VALUES (?, ?, ?, ?)", (name, digest, *stamp))

    def close(self) -> None:
        self._database.close()

    def _has(self, condition: str, *values: object) -> bool:
        return self._database.execute(f"SELECT 1 FROM done WHERE {condition}", values).fetchone() is not None
