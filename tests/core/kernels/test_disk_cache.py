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


# The index is emptied before each kernel is saved, as if another process had compiled its own at the same time.
RACE = """
from unittest import mock
from numba.core.caching import IndexDataCacheFile
from core.kernels.probe import same
import sys
for kind, value in (int, 2), (float, 0.5):
    with mock.patch.object(IndexDataCacheFile, "_load_index", lambda _: {}) if sys.argv[1:] else mock.MagicMock():
        assert same(value) == value and type(same(value)) is kind
print(sum(same.stats.cache_hits.values()))
"""


def copy_of_core(folder, probe):
    shutil.copytree(Path(core.__file__).parent, folder / "core", ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "core/kernels/probe.py").write_text(probe)


def output_of(folder, *program):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.check_output(
        [sys.executable, "-B", "-c", *program], cwd=folder, env=environment, text=True
    ).strip()


def test_two_signatures_that_were_compiled_at_once_keep_their_own_code(tmp_path):
    copy_of_core(tmp_path, "from .cells import kernel\n@kernel\ndef same(value):\n    return value\n")
    assert output_of(tmp_path, RACE, "at once") == "0"
    assert output_of(tmp_path, RACE) == "2"


def test_a_changed_constant_in_another_file_recompiles_and_replaces_the_old_code(tmp_path):
    copy_of_core(tmp_path, KERNEL)

    def run_with(limit):
        (tmp_path / "core/limit.py").write_text(f"LIMIT = {limit}\n")
        return output_of(tmp_path, PROGRAM)

    assert run_with(1) == "1 compiled"
    assert run_with(1) == "1 loaded"
    assert run_with(2) == "2 compiled"
    assert sorted(file.suffix for file in (tmp_path / "cache").rglob("*.nb?")) == [".nbc", ".nbi"]
