"""A kernel is compiled again when anything that it uses has changed, and only then."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from cdl_lambda import core

KERNEL = """
from ..limit import LIMIT
from .cells import kernel

@kernel
def limit():
    return LIMIT
"""
PROGRAM = "from core.kernels.probe import limit; print(limit(), 'loaded' if limit.stats.cache_hits else 'compiled')"


def test_a_changed_constant_in_another_file_recompiles_and_replaces_the_old_code(tmp_path):
    copy, cache = tmp_path / "core", tmp_path / "cache"
    shutil.copytree(Path(core.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "kernels/probe.py").write_text(KERNEL)

    def run_with(limit):
        (copy / "limit.py").write_text(f"LIMIT = {limit}\n")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    assert run_with(1) == "1 compiled"
    assert run_with(1) == "1 loaded"
    assert run_with(2) == "2 compiled"
    assert sorted(file.suffix for file in cache.rglob("*.nb?")) == [".nbc", ".nbi"]
