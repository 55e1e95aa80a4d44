"""numba's cache on disk, keyed on all the source that a kernel can use.

numba looks only at a function's own file, but a kernel inlines the code and constants of others. `core` imports no
other folder of ours, so its source covers them all, whatever a kernel comes to import.
"""

import contextlib
import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature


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

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba's own also imports all that it can compile, which takes 0.3 s. Machine code needs only its runtime."""
        self._choose_files(sig)
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._choose_files(sig)
        super().save_overload(sig, data)
        self._remove_outdated()

    def _choose_files(self, sig: Any) -> None:
        """Each signature has its own. In one index, two processes that compile at once would swap their results."""
        arguments = hashlib.sha256(str(normalize_signature(sig)[0]).encode()).hexdigest()[:8]
        base, stamp = f"{self._impl.filename_base}.{arguments}", self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self.cache_path, base, stamp)

    def _remove_outdated(self) -> None:
        module = self._impl.filename_base.partition(".")[0]
        for file in Path(self.cache_path).glob(f"{module}.*.nb[ic]"):
            if _source_digest() not in file.name:
                with contextlib.suppress(OSError):  # another process was quicker, or another user owns it
                    file.unlink()
