.NOTPARALLEL:

PYTHON ?= python3
BIN := .venv/bin
RUNS := .venv/.runs
READY := .venv/.installed

PAPERS := $(notdir $(wildcard configs/papers/*))

.PHONY: install demo test test-long test-floors test-newest referee fuzz lint docs tables $(PAPERS) bench clean

# The demo and `install` need only reso. The other targets add the tools for developing it.
install: $(RUNS)

$(RUNS): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "reso needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable .
	@touch $@

$(READY): $(RUNS)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

demo: $(RUNS)
	$(BIN)/reso solve configs/l17.yaml --method aggregate -o results/l17-aggregate.h5
	$(BIN)/reso solve configs/l17.yaml --method lp -o results/l17-lp.h5
	$(BIN)/reso compare results/l17-aggregate.h5 results/l17-lp.h5

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not long"

# The large problems, and the slower variants of other tests.
test-long: $(READY)
	$(BIN)/pytest -q -n 2 -m long

# The tests again, each in an environment of its own: with the lowest versions that pyproject.toml
# states, and under the newest Python at hand (or NEWEST=python3.14). TESTS has pytest's arguments.
TESTS ?= -n 2 --dist worksteal
NEWEST ?= $(shell $(PYTHON) tests/environments.py newest)

test-floors: .venv-floors/.installed
test-newest: .venv-newest/.installed
test-floors test-newest:
	$(<D)/bin/python --version
	$(<D)/bin/pytest -q -m "not long" $(TESTS)

.venv-floors/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) tests/environments.py floors > $(@D)/floors.txt
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(@D)/floors.txt --editable '.[dev]'
	@touch $@

.venv-newest/.installed: pyproject.toml
	"$(NEWEST)" -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

# Every method on 2,000 random problems; COUNT and FIRST choose others.
referee: $(READY)
	$(BIN)/python -m tests.referee $(or $(COUNT),2000) $(or $(FIRST),0)

# The reader on 20,000 damaged files, under caps on time and memory; COUNT and FIRST choose others.
fuzz: $(READY)
	$(BIN)/python -m tests.series.fuzz $(or $(COUNT),20000) $(or $(FIRST),0)

# The manual's generated pages.
docs: $(READY)
	$(BIN)/reso schema --markdown -o docs/reference.md
	$(BIN)/python -m tests.test_matrix > docs/fits.md

# Each paper is a target of its own too. Only what has changed is run again.
tables: $(PAPERS)
	$(BIN)/reso compare $(PAPERS:%=results/%) --paper all --format markdown -o results/tables/README.md

$(PAPERS): $(READY)
	$(BIN)/reso run configs/papers/$@/*.yaml --out results/$@ --quiet
	$(BIN)/reso compare results/$@ --paper $@ --format markdown -o results/tables/$@.md

bench: $(READY)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[bench]'
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv .venv-floors .venv-newest .mypy_cache .ruff_cache .pytest_cache .hypothesis
