"""Whether cleaning leaves clean scans alone, how well it repairs faults, and how long it takes.

python benchmarks/cleaning.py [--images FOLDER...] [--scans 300] [--seed 0] [--model]
"""

import argparse
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import nibabel
import numpy as np
from cleaning_faults import FAULTS, MISFITS, drift, excess_error, moved, sensors, spoiled, tone
from cleaning_scans import Scan, as_message, axes_of, clean_scan, to_kspace, white

from cdl_lambda.config.settings import Settings
from cdl_lambda.gadgets.chain import last_stage
from cdl_lambda.gadgets.cleaning.stage import clean
from cdl_lambda.gadgets.messages import FAULTS as WARNED
from cdl_lambda.gadgets.messages import KSpace, Repeat
from cdl_lambda.gadgets.recon.checking import check_plane
from cdl_lambda.gadgets.recon.planes import split_into_planes


def cleaned(kspace: KSpace) -> KSpace:
    return next(clean([kspace], Settings(), lambda sentence: None))


def checks_of_the_data(kspace: KSpace) -> set[str]:
    """The self-check's warnings of interference. They look at the data alone, so the model need not run."""
    planes = split_into_planes(kspace, lambda sentence: None)
    checks = [
        check_plane(one, one, 0 * one, planes.mask, planes.noise, not planes.across_readout) for one in planes.kspace
    ]
    return {name for check in checks for name in check.warnings} - {"left"}


def harm(scans: Iterable[Scan], with_model: bool) -> None:
    gadget = last_stage(Settings(workers=1)) if with_model else None
    count = touched = harmed = warned = 0
    for scan in scans:
        result = cleaned(scan.kspace)
        if gadget:
            checks = {name for image in gadget(result) if image.check for name in image.check.warnings}
        else:
            checks = checks_of_the_data(result)
        warnings = sorted(WARNED & result.findings.keys()) + [f"self-check: {name}" for name in sorted(checks)]
        is_changed = result.data is not scan.kspace.data
        cost = 20 * np.log10(excess_error(result, scan)) if is_changed else 0
        if is_changed or warnings:
            repairs = sorted(result.findings.keys() - WARNED)
            print(f"  Scan {count}: {repairs} cost {cost:.3f} dB, warnings {warnings}, in {scan.traits}", flush=True)
        count, touched = count + 1, touched + is_changed
        harmed, warned = harmed + (cost > 0.05), warned + bool(warnings)
    print(
        f"Of {count} clean scans, {touched} were changed, {harmed} lost more than 0.05 dB and {warned} got a warning."
    )


def misfits(scans: list[Scan]) -> None:
    print("\n| Lines | Scans | Warned | Not warned, and a repair claimed |\n" + "|---" * 4 + "|")
    for name, fault in MISFITS.items():
        found = [cleaned(spoiled(scan, fault, seed)).findings for seed, scan in enumerate(scans)]
        claimed = sum(bool(one.keys() - WARNED) for one in found if "lines" not in one)
        print(f"| {name} | {len(found)} | {sum('lines' in one for one in found)} | {claimed} |")


def repairs(scans: list[Scan]) -> None:
    print("\n| Fault | Scans | Found | Error before | Error after | At most 1.15 | Made worse |\n" + "|---" * 7 + "|")
    for name, (fault, cause) in FAULTS.items():
        rows = []
        for seed, scan in enumerate(scans):
            if fault not in (drift, moved) or scan.kspace.repeats:
                result = cleaned(faulty := spoiled(scan, fault, seed))
                rows.append((cause in result.findings, excess_error(faulty, scan), excess_error(result, scan)))
        found, before, after = np.array(rows).T
        medians = f"{np.median(before):.2f} | {np.median(after):.2f}"
        counts = f"{(after <= 1.15).sum()} | {(after > 1.02 * before).sum()}"
        print(f"| {name} | {len(rows)} | {found.sum():.0f} | {medians} | {counts} |")


def seconds(work: Callable[[], object], runs: int) -> float:
    """The least CPU time of several runs."""
    times = []
    for _ in range(runs):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def timed_scan(shape: tuple[int, int, int], coils: int = 1, averages: int = 1) -> Scan:
    rng, (z, y, x) = np.random.default_rng(0), axes_of(shape)
    radius = np.sqrt(z**2 + y**2 + 1.3 * x**2)
    angles = np.arange(coils)[:, None, None, None] * 2 * np.pi / coils
    truth = to_kspace((radius < 0.4) * (1 + (radius > 0.36)) * np.exp(x * np.cos(angles) + y * np.sin(angles)))
    noisy = [(truth + 0.15 * white(rng, truth.shape)).astype(np.complex64) for _ in range(averages)]
    return Scan(as_message([Repeat(data, np.ones(shape, np.float32)) for data in noisy]), truth, 0.15, "")


def timing() -> None:
    plain, slab = timed_scan((1, 160, 160)), timed_scan((16, 100, 120))
    cases = {
        "160², clean": plain.kspace,
        "160² with a tone": spoiled(plain, tone, 0),
        "160² with 3 sensors": spoiled(plain, sensors, 0),
        "160², 4 averages that drift": spoiled(timed_scan((1, 160, 160), averages=4), drift, 0),
        "160², 8 coils": timed_scan((1, 160, 160), coils=8).kspace,
        "120×100×16, clean": slab.kspace,
        "120×100×16 with 3 sensors": spoiled(slab, sensors, 0),
    }
    gadget = last_stage(Settings(workers=1))
    list(gadget(plain.kspace))
    print("\n| Scan | Cleaning (ms) | `default` (ms) | Share |\n" + "|---" * 4 + "|")
    for name, kspace in cases.items():
        result = cleaned(kspace)
        own = seconds(lambda kspace=kspace: cleaned(kspace), 7)
        rest = seconds(lambda result=result: list(gadget(result)), 2)
        print(f"| {name} | {1000 * own:.0f} | {1000 * rest:.0f} | {own / (own + rest):.1%} |")


def middle_slices(folders: list[Path]) -> list[np.ndarray]:
    volumes = (nibabel.load(path).dataobj for folder in folders for path in sorted(folder.glob("*.nii*")))
    return [np.asarray(volume[..., volume.shape[2] // 2], np.float32).clip(0) for volume in volumes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--images", type=Path, nargs="*", default=[], help="folders of NIfTI images, for real anatomy")
    parser.add_argument("--scans", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0, help="of the first scan")
    parser.add_argument("--only", choices=["harm", "repairs", "lines", "timing"])
    parser.add_argument("--model", action="store_true", help="reconstruct the clean scans, for the whole self-check")
    options = parser.parse_args()
    pictures, seeds = middle_slices(options.images), range(options.seed, options.seed + options.scans)
    if options.only in (None, "harm"):
        harm((clean_scan(seed, pictures) for seed in seeds), options.model)
    if options.only in (None, "repairs"):
        repairs([clean_scan(seed, pictures, snrs=(3, 40)) for seed in seeds[: len(seeds) // 3]])
    if options.only in (None, "lines"):
        scans = [clean_scan(seed, pictures, snrs=(3, 40)) for seed in seeds[: len(seeds) // 2]]
        misfits([scan for scan in scans if scan.kspace.averages.all()])
    if options.only in (None, "timing"):
        timing()


if __name__ == "__main__":
    main()
