PYTHON ?= python3
CORES ?= all
VENV := .venv
BIN := $(VENV)/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: install run test test-quick test-tutorial test-install test-upgrade test-lowest test-cluster fuzz lint format bench validate

install: $(VENV)/.installed  ## Only the environment, .venv

run: $(VENV)/.installed  ## Run config/config.yaml: the example, unless you edited it
	@$(BIN)/rlskat run --cores $(CORES)

test: $(VENV)/.installed
	$(BIN)/python -m compileall -q src
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal -m "not tutorial"

test-quick: $(VENV)/.installed  ## Without the tests that run the workflow
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 -m "not tutorial and not workflow"

test-tutorial: $(VENV)/.installed  ## docs/tutorial.md, word for word
	$(BIN)/pytest -m tutorial tests/test_manual.py

test-install: $(VENV)/.installed  ## The example from a wheel and from a git URL
	PYTHON=$(PYTHON) tests/install.sh

test-upgrade: $(VENV)/.installed  ## Take up the results of each release
	tests/upgrade.sh

test-lowest:  ## The readers' tests, with the oldest libraries that pyproject.toml allows
	PYTHON=$(PYTHON) tests/lowest.sh

fuzz: $(VENV)/.installed  ## Many damaged files through each text reader, and many histories
	$(BIN)/python tests/fuzz.py 1500
	OMP_NUM_THREADS=1 $(BIN)/python tests/histories.py 30 8

test-cluster: $(VENV)/.installed  ## The example through a real SLURM; see the script
	tests/cluster.sh

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

format: $(VENV)/.installed-dev
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .
	$(BIN)/snakefmt Snakefile workflow

bench: $(VENV)/.installed-dev  ## Speed and memory beside peers and floors; needs plink2
	$(BIN)/python -m benchmarks; missed=$$?; $(BIN)/python -m benchmarks.figure && exit $$missed

validate: $(VENV)/.installed-dev  ## Long simulations
	$(BIN)/python -m validation

$(VENV)/.installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"rlskat needs Python 3.11 or newer. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -r envs/requirements.txt
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@

$(VENV)/.installed-dev: envs/requirements-dev.txt $(VENV)/.installed
	$(BIN)/pip install --quiet -r envs/requirements-dev.txt
	touch $@
