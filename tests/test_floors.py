import re
import shutil
import subprocess
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from setuptools.config.pyprojecttoml import load_file

ROOT = Path(__file__).parents[1]


@pytest.mark.skipif(not shutil.which("make"), reason="make is absent")
def test_make_test_oldest_installs_every_floor_that_is_declared():
    project = load_file(ROOT / "pyproject.toml")["project"]
    declared = map(Requirement, project["dependencies"] + project["optional-dependencies"]["train"])
    floors = {one.name: next(bound.version for bound in one.specifier if bound.operator == ">=") for one in declared}
    commands = subprocess.check_output(["make", "--dry-run", "--always-make", "test-oldest"], cwd=ROOT, text=True)
    assert floors.items() <= set(re.findall(r"(\S+)==(\S+)", commands))
