name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  lint-and-test:
    runs-on: ubuntu-latest
    # .ci/run installs Debian's packages. Ubuntu has Chromium only as a snap.
    container:
      image: python:3.11-bookworm
      options: --shm-size 1g
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - name: Let the tests list the tracked files
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - name: Install the CPU build of PyTorch, which spares gigabytes of GPU libraries
        run: |
          python3 -m venv .venv
          .venv/bin/pip install --index-url https://download.pytorch.org/whl/cpu "$(grep '^torch==' constraints.txt)"
      - run: .ci/run
