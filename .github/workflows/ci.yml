name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          # pip cannot install from a shallow clone's git URL.
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: .ci/run
        env:
          # PyPI's build for Linux brings several GB of CUDA.
          TORCH_INDEX: https://download.pytorch.org/whl/cpu

  newest:
    # The newest Python for which every dependency has a wheel, and the newest NumPy that numba
    # allows. It has no torch, so the tests of training skip.
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.14"
          cache: pip
      - run: pip install -e ".[test]"
      - run: pytest -n auto -m "not slow"
