"""Soak `cdl-lambda serve`: small scans from several clients at once, among clients that drop or send garbage.

Starts its own server on a free loopback port. Exits with 1 if a good scan is lost, or if the server's memory, threads
or open files grow. Needs Linux, for /proc.
"""

import argparse
import random
import socket
import struct
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import mrd_peers as peers
from raw_files import as_scan, clean_xml, make_lines, phantom_kspace, stream_bytes

from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.chain import reconstruct

ROUNDS = 10
WARM_UP_ROUNDS = 2  # the allocator's arenas fill first
MAX_GROWTH_MB = 20
FAULTS = ("drop", "reset", "garbage", "garbage after lines")

Address = tuple[str, int]


def distinct_scans(count: int, config: str) -> list[tuple[bytes, np.ndarray]]:
    """Streams, each with the pixels of its replay. They differ, so that a mix-up between clients shows."""
    scans = []
    for seed in range(count):
        kspace = phantom_kspace(2, 24 + seed, 32, seed=seed)
        xml, lines = clean_xml(kspace), make_lines(kspace)
        images = reconstruct(as_scan(xml, lines), load_settings(config), lambda sentence: None)
        scans.append((stream_bytes(xml, lines), np.abs([image.pixels for image in images])))
    return scans


def good_client(address: Address, stream: bytes, expected: np.ndarray) -> bool:
    try:
        reply = peers.talk(address, stream)
    except OSError:
        return False
    return bool(reply.images) and not reply.errors and np.array_equal(reply.pixels(), expected)


def bad_client(address: Address, stream: bytes, fault: str, chance: random.Random) -> None:
    part, garbage = stream[: chance.randrange(1, len(stream))], chance.randbytes(chance.randrange(1, 5000))
    with socket.create_connection(address, peers.PATIENCE) as client:
        if fault == "reset":
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        client.sendall({"garbage": garbage, "garbage after lines": part + garbage}.get(fault, part))


def footprint(pid: int) -> tuple[float, int, int]:
    """Resident megabytes, threads and open files, once they have stopped changing."""
    last = None
    for _ in range(60):
        time.sleep(0.5)
        status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
        files = len(list(Path(f"/proc/{pid}/fd").iterdir()))
        now = int(status["VmRSS"].split()[0]) / 1024, int(status["Threads"]), files
        if now == last:
            break
        last = now
    return now


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=200, help="good scans; half as many bad clients come on top")
    parser.add_argument("--clients", type=int, default=4)
    parser.add_argument("--config", default="default")
    options = parser.parse_args()
    scans, good, footprints = distinct_scans(5, options.config), [], []

    def client(number: int) -> bool:
        chance = random.Random(number)
        stream, expected = chance.choice(scans)
        if number % 2:
            bad_client(address, stream, FAULTS[number // 2 % len(FAULTS)], chance)
        return good_client(address, stream, expected)

    with (
        tempfile.TemporaryDirectory() as raw,
        peers.serve_command("--config", options.config, "--save-raw", raw) as (server, address),
        ThreadPoolExecutor(options.clients) as pool,
    ):
        log: list[str] = []
        threading.Thread(target=log.extend, args=(server.stderr,), daemon=True).start()
        print("scans  lost  memory/MB  threads  files")
        for numbers in np.array_split(np.arange(options.scans), ROUNDS):
            good += pool.map(client, numbers.tolist())
            footprints.append(footprint(server.pid))
            print("{:5} {:5} {:10.1f} {:8} {:6}".format(len(good), good.count(False), *footprints[-1]), flush=True)
        streams = {stream for stream, _ in scans}
        saved = sum(file.read_bytes() in streams for file in Path(raw).iterdir())
        server.terminate()
        exit_code = server.wait(peers.PATIENCE)

    memory, threads, files = np.subtract(footprints[-1], footprints[WARM_UP_ROUNDS - 1])
    checks = {
        f"{sum(good)} of {options.scans} good scans equal replay": all(good),
        f"{saved} saved whole": saved == options.scans,
        f"memory {memory:+.1f} MB since round {WARM_UP_ROUNDS}": memory <= MAX_GROWTH_MB,
        f"threads {threads:+.0f}, open files {files:+.0f}": threads <= 0 and files <= 0,
        "no traceback in the log": not any("Traceback" in line for line in log),
        f"exit code {exit_code} after SIGTERM": exit_code == 0,
    }
    for check, passed in checks.items():
        print("ok    " if passed else "FAILED", check)
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
