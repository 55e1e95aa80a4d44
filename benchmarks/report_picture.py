"""The screenshot in docs/guide/report.md. It needs Chromium.

python benchmarks/report_picture.py DATA/raw/brain-55mT-flair.h5 docs/pictures/report.jpg
"""

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path

from PIL import Image as Picture

from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.replay import replay

WIDTH, HEIGHT = 1366, 1530  # down to the end of the Λ-maps
FLAGS = (
    "--headless --no-sandbox --disable-gpu --disable-dev-shm-usage --no-first-run --disable-background-networking "
    f"--disable-component-update --hide-scrollbars --virtual-time-budget=10000 --window-size={WIDTH},{HEIGHT + 200}"
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("raw", type=Path, help="a scan whose licence allows a picture")
    parser.add_argument("picture", type=Path)
    arguments, chromium = parser.parse_args(), shutil.which("chromium")
    if chromium is None:
        parser.error("chromium is not installed")
    with tempfile.TemporaryDirectory() as folder:
        page, shot = Path(folder, "report.html"), Path(folder, "report.png")
        replay(arguments.raw, page, load_settings())
        places = [f"--user-data-dir={folder}/profile", f"--screenshot={shot}", page.as_uri()]
        offline = "--host-resolver-rules=MAP * ~NOTFOUND"
        subprocess.run([chromium, *FLAGS.split(), offline, *places], check=True, capture_output=True)
        with Picture.open(shot) as picture:
            picture.convert("RGB").crop((0, 0, WIDTH, HEIGHT)).save(arguments.picture, quality=85, subsampling=0)
        print(f"The report has {page.stat().st_size / 1e6:.1f} MB.")


if __name__ == "__main__":
    main()
