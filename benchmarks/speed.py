"""CDL-Λ's speed beside the plain implementation and BART, in one run. Use an idle Linux machine.

    python benchmarks/speed.py [--plain SCRIPT]

SCRIPT times the method written with direct convolutions, and prints {"maps_s": ..., "solver_s": ...}.
"""

import argparse
import json
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

import mrd_peers as peers  # noqa: E402
from raw_files import as_scan, clean_xml, make_lines, phantom_kspace, stream_bytes  # noqa: E402
from solver_speed import median_seconds, print_scaling, solver_seconds  # noqa: E402

from cdl_lambda.config.loader import load_settings  # noqa: E402
from cdl_lambda.gadgets.chain import reconstruct  # noqa: E402

NOISE = 0.2
STACK = 16


def preset_seconds(preset: str, slices: int, repeats: int = 3, **overrides: object) -> float:
    """Per slice of 160², from acquisitions in memory to images."""
    kspace, settings = phantom_kspace(slices, 160, 160, noise=NOISE), load_settings(preset, overrides)
    scan = as_scan(clean_xml(kspace), make_lines(kspace))
    return median_seconds(lambda: list(reconstruct(scan, settings, lambda sentence: None)), repeats) / slices


def adapt_seconds(folder: Path) -> float:
    np.save(folder / "scan.npy", phantom_kspace(4, 160, 160, noise=NOISE)[:, 0, 0])
    started = time.perf_counter()
    subprocess.run(
        [*peers.CLI, "recon", "scan.npy", "-o", "image.npy", "--adapt"], cwd=folder, check=True, capture_output=True
    )
    return time.perf_counter() - started


def bart_seconds(folder: Path) -> float:
    kspace = np.pad(phantom_kspace(1, 160, 160, noise=NOISE)[0, 0, 0], 80)
    for name, array in (("k", kspace), ("coil", np.ones_like(kspace))):
        (folder / f"{name}.hdr").write_text("# Dimensions\n320 320 1 1\n")
        array.tofile(folder / f"{name}.cfl")
    command = ["bart", "pics", "-i100", "-R", "T:3:0:0.1", "k", "coil", "image"]
    return median_seconds(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), 5)


def peak_megabytes(pid: int) -> float:
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024 / 1e6


def through_server(kspace: np.ndarray, *options: str) -> tuple[float, float]:
    """Seconds from the last line sent to the last image received, and the server's peak memory."""
    stream = stream_bytes(clean_xml(kspace), make_lines(kspace))
    with peers.serve_command(*options) as (server, address):
        threading.Thread(target=server.stderr.read, daemon=True).start()
        with socket.create_connection(address) as client:
            client.sendall(stream)
            sent = time.perf_counter()
            size = sum(map(len, iter(lambda: client.recv(2**20), b"")))
            seconds = time.perf_counter() - sent
        if size < 16 * kspace.size:  # four float32 pixels per sample
            raise SystemExit("the server sent too few images")
        return seconds, peak_megabytes(server.pid)


def row(work: str, seconds: float, **baselines: float) -> None:
    ratios = [f"{value / seconds:.1f}× {name.replace('_', ' ')}" for name, value in baselines.items() if value]
    print(f"| {work} | {seconds:.3f} s | {', '.join(ratios)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--plain", type=Path, metavar="SCRIPT")
    script = parser.parse_args().plain
    print("| Work | Time | Faster than |\n|---|---|---|")
    solver = total = bart = 0.0
    if script:
        plain = json.loads(subprocess.run([sys.executable, script], check=True, capture_output=True).stdout)
        solver, total = plain["solver_s"], plain["maps_s"] + plain["solver_s"]
        row("Plain solver", solver)
        row("Plain total", total)
    if shutil.which("bart"):
        with tempfile.TemporaryDirectory() as folder:
            row("BART, one slice", bart := bart_seconds(Path(folder)))
    row("The paper's solver", solver_seconds(64, 64), plain_solver=solver)
    row("`paper`, one slice", preset_seconds("paper", 1, repeats=1), plain_total=total)
    row("`default`, one slice", preset_seconds("default", 1), plain_total=total, BART=bart)
    for preset in ("default", "fast"):
        row(f"`{preset}`, per slice of {STACK}", preset_seconds(preset, STACK), plain_total=total, BART=bart)
    row("`k128-11`, per slice of 8", whole := preset_seconds("default", 8, dictionary="k128-11"))
    row(
        "The same with `--keep-filters 32`",
        preset_seconds("default", 8, dictionary="k128-11", keep_filters=32),
        all_filters=whole,
    )
    seconds, volume_memory = through_server(phantom_kspace(40, 100, 120, volume=True, noise=NOISE))
    row("120×100×40 through the server", seconds, BART_for_10_slices=10 * bart)

    with tempfile.TemporaryDirectory() as folder:
        row("`recon --adapt`, four slices, as a whole command", adapt_seconds(Path(folder)))

    print(f"\nPeak memory of the server, that volume: {volume_memory:.0f} MB")
    for preset in ("default", "paper"):
        options = "--config", preset, "--dictionary", "k128-11"
        memory = through_server(phantom_kspace(1, 160, 160, noise=NOISE), *options)[1]
        print(f"Peak memory of the server, one slice with K = 128, `{preset}`: {memory:.0f} MB", flush=True)
    print_scaling()


if __name__ == "__main__":
    main()
