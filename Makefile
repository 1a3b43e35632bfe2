# Needs only Python 3.11 or later. Every target makes the environment first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python
RANKS ?= $(shell $(PYTHON) -c "import os; print(len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count())")
export PATH := $(BIN):$(PATH)

.PHONY: env demo test lint docs long chaos slurm hosts bench lock

env: $(VENV)/.installed

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint requirements.lock uv

$(VENV)/.installed: pyproject.toml requirements.lock | $(BIN)/uv
	$(INSTALL) --constraint requirements.lock --editable ".[mpich]" --group dev
	touch $@

demo: env
	mkdir -p demo
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/poresweep run jobs/studies/demo.toml --store demo/demo.zarr
	$(BIN)/python -m poresweep.jobs.demo demo/demo.zarr demo/demo.png

# The tests start hundreds of processes, each of which would else compile the source again where
# PYTHONDONTWRITEBYTECODE is set.
test: lint
	$(BIN)/python -m compileall -q kernels sweep analysis jobs src/poresweep tests/support
	$(BIN)/pytest --numprocesses $(RANKS) --dist worksteal

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Two pages are written from the source, and tests fail while they are out of date.
docs: env
	cd tests && $(BIN)/python -m support.api
	cd tests && $(BIN)/python -m support.results_page

long: env
	$(BIN)/pytest -m long --numprocesses $(RANKS) --deselect tests/jobs/test_chaos.py

chaos: env
	$(BIN)/pytest -m long -s tests/jobs/test_chaos.py

# Each test has a Slurm of its own and mostly waits, so several run at once.
SLURM_TESTS ?= 4
slurm: env
	$(BIN)/pytest -m cluster tests/cluster/test_slurm*.py --numprocesses $(SLURM_TESTS) --dist worksteal

hosts: env
	$(BIN)/pytest -m cluster tests/cluster --ignore-glob '*/test_slurm*.py'

# `make bench` times the Metropolis kernel beside its peers, and `make bench-NAME` runs
# benchmarks/NAME.py.
bench: bench-metropolis

bench-%: env
	$(INSTALL) --constraint requirements.lock --editable ".[bench]"
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/$*.py $(ARGS)

lock: | $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras --group dev pyproject.toml --output-file requirements.lock
