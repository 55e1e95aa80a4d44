#!/bin/sh
# Installs the source tree that holds this script into $PYTHON's environment. Both Dockerfiles run it.
# With GADGETRON_HOME set, it also installs the Gadgetron chains there.
set -eu

python=${PYTHON:-python3}
source=$(cd "$(dirname "$0")/.." && pwd)
pins=$(mktemp)
trap 'rm -f "$pins"' EXIT

# Gadgetron's own Python code depends on these, so those that are there stay as they are.
"$python" - >"$pins" <<'PYTHON'
from importlib.metadata import PackageNotFoundError, version

for name in ("numpy", "ismrmrd", "xsdata", "gadgetron", "torch"):
    try:
        print(f"{name}=={version(name)}")
    except PackageNotFoundError:
        pass
PYTHON

if ! grep -q '^torch==' "$pins"; then
    # The default build brings gigabytes of CUDA libraries.
    "$python" -m pip install --no-cache-dir -c "$pins" \
        --index-url "${TORCH_INDEX_URL:-https://download.pytorch.org/whl/cpu}" "$(grep '^torch==' "$source/constraints.txt")"
fi
if [ -z "${GADGETRON_HOME:-}" ]; then
    grep -v '^torch==' "$source/constraints.txt" >>"$pins"
fi
"$python" -m pip install --no-cache-dir -c "$pins" "$source"

if [ -n "${GADGETRON_HOME:-}" ]; then
    mkdir -p "$GADGETRON_HOME/share/gadgetron/config"
    cp "$source"/config/gadgetron/*.xml "$GADGETRON_HOME/share/gadgetron/config/"
fi

# Fail the build, not the first scan.
"$python" -I -c 'from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.chain import last_stage
last_stage(load_settings())'
