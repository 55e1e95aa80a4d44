"""For tests that install the package elsewhere without downloading anything."""

import sys


def dependency_folders():
    """Where this environment's packages lie, also those that it borrows from another."""
    return [folder for folder in sys.path if folder.endswith(("site-packages", "dist-packages"))]
