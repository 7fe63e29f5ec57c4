name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  # The README's commands, in their form without make.
  systems:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install -e .
      - run: reso solve configs/l17.yaml --method aggregate -o results/l17-aggregate.h5
      - run: reso solve configs/l17.yaml --method lp -o results/l17-lp.h5
      - run: reso compare results/l17-*.h5
      - run: python -m pip install -e ".[dev]"
      - run: ruff check .
      - run: ruff format --check .
      - run: mypy
      - run: python -m pytest -q -n auto --dist worksteal -m "not long"
        env:
          PYTHONUTF8: "1" # for the tests' own files
          # With a browser named, the report's tests cannot be skipped.
          RESO_CHROMIUM: ${{ runner.os == 'Linux' && 'google-chrome' || '' }}

  floors:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make test-floors
        env:
          RESO_CHROMIUM: google-chrome
