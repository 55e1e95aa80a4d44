"""numba's cache on disk, keyed on all the source that a kernel can use.

numba looks only at a function's own file, but a kernel inlines the code and constants of others. `core` imports no
other folder of ours, so its source covers them all, whatever a kernel comes to import.
"""

import contextlib
import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache


@cache
def _source_digest() -> str:
    """Of the content, since an installer may keep or reset the files' times."""
    core, digest = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(core.rglob("[!.]*.py")):
        digest.update(file.relative_to(core).as_posix().encode() + hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()[:16]


class _NamedBySource(CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        # In the name and not in the index, so that a server that outlives an upgrade shares no file with the new code.
        return f"{super().get_filename_base(fullname, abiflags)}.{_source_digest()}"


class KernelCache(FunctionCache):
    """Raises RuntimeError if there is nowhere to write."""

    _impl_class = _NamedBySource

    def save_overload(self, sig: Any, data: Any) -> None:
        super().save_overload(sig, data)
        self._remove_outdated()

    def _remove_outdated(self) -> None:
        module = self._impl.filename_base.partition(".")[0]
        for file in Path(self.cache_path).glob(f"{module}.*.nb[ic]"):
            if _source_digest() not in file.name:
                with contextlib.suppress(OSError):  # another process was quicker, or another user owns it
                    file.unlink()
