import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from installs import dependency_folders
from raw_files import ifft, phantom, phantom_kspace

CHECKOUT = Path(__file__).resolve().parents[2]
PACKAGES = ("api", "cli", "config", "core", "gadgets", "training")
ONE_CALL = """
import cdl_lambda, numpy
assert "installed" in cdl_lambda.__file__
cdl_lambda.reconstruct(numpy.load("kspace.npy"), upsample=1).save("call.npy")
"""


def call(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.skipif(not (CHECKOUT / ".git").exists(), reason="needs git's list of tracked files")
def test_the_wheel_is_complete_and_reconstructs_outside_the_checkout(tmp_path):
    tracked = [name for name in call("git", "ls-files", "-z", cwd=CHECKOUT).split("\0") if (CHECKOUT / name).is_file()]
    for name in tracked:
        (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, tmp_path / "source" / name)
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, tmp_path / "source")
    shutil.rmtree(tmp_path / "source")
    (wheel,) = tmp_path.glob("*.whl")

    with zipfile.ZipFile(wheel) as archive:
        content = {name for name in archive.namelist() if ".dist-info/" not in name}
    needed = [name for name in tracked if name.split("/")[0] in PACKAGES and not name.endswith(".md")]
    installed_names = {f"cdl_lambda/{name.removeprefix('api/')}" for name in needed}
    assert {name for name in content if not name.endswith(".md")} == installed_names
    assert "cdl_lambda/py.typed" in content
    assert "cdl_lambda/config/models/default.safetensors" in content

    installed = tmp_path / "installed"
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", installed, wheel)
    kspace = phantom_kspace(1, 32, 32, noise=0.2)[:, 0, 0]
    np.save(tmp_path / "kspace.npy", kspace)
    # -S keeps out the editable install, which works through a .pth file. The dependencies come from PYTHONPATH.
    program = (sys.executable, "-S", installed / "bin/cdl-lambda")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(installed), *dependency_folders()])}
    call(*program, "recon", "kspace.npy", "-o", "out.npy", "--upsample", "1", cwd=tmp_path, env=environment)
    result, plain = (np.linalg.norm(x - phantom(1, 32, 32)) for x in (np.load(tmp_path / "out.npy"), ifft(kspace)))
    assert result < plain

    call(sys.executable, "-S", "-c", ONE_CALL, cwd=tmp_path, env=environment)
    assert np.array_equal(np.load(tmp_path / "call.npy"), np.load(tmp_path / "out.npy"))
