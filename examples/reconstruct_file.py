"""Reconstruct a raw file, say where its images lie, and write NIfTI and a report into the working folder.

Usage: python reconstruct_file.py RAW_FILE. `cdl-lambda demo` makes one, demo/demo-raw.mrd.
"""

import sys
from pathlib import Path

import cdl_lambda

if len(sys.argv) != 2:
    sys.exit(__doc__)
raw = Path(sys.argv[1])

try:
    result = cdl_lambda.reconstruct(raw, config="fast", report=print)
    result.save(f"{raw.stem}.nii.gz")
    result.save(f"{raw.stem}.html")
except cdl_lambda.InputError as error:
    sys.exit(f"error: {error}")

for counters, geometry in zip(result.counters, result.geometry, strict=True):
    print(f"slice {counters.slice}: centre at {geometry.position} mm, extent {geometry.field_of_view} mm")
