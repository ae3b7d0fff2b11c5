PYTHON ?= python3
# The size of one figure made by `make figN`: quick or full.
SIZE ?= quick
# More options for `repro paper`, such as ARGS="--jobs 4".
ARGS ?=
# Some of the benchmarks, such as BENCH="eim planning".
BENCH ?=

BIN := .venv/bin
READY := .venv/.installed
FIGURES := $(addprefix fig,1 2 3 4 5 6 7 8 9)

.PHONY: all install test test-slow test-versions lint paper validate bench opencl meshes help $(FIGURES)
.NOTPARALLEL:

all: $(READY) ## install, then every figure at quick size, then validate (into figures/quick)
	$(BIN)/repro paper --size quick --out figures/quick $(ARGS)
	$(BIN)/repro validate figures/quick

install: $(READY) ## create .venv, with the dev tools

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

# BLAS's and Numba's threads would only fight the other process.
PYTEST = OPENBLAS_NUM_THREADS=1 NUMBA_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadgroup

test: $(READY) ## the tests but for the long ones, in two processes
	$(PYTEST) -m "not slow"

test-slow: $(READY) ## those long ones
	$(PYTEST) -m slow

test-versions: ## the tests under the lowest and the newest versions of the dependencies
	PYTHON=$(PYTHON) .ci/versions lowest --numprocesses 2 --dist loadgroup -m "not slow"
	.ci/versions newest --numprocesses 2 --dist loadgroup -m "not slow"

lint: $(READY) ## ruff, mypy and the layers of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

paper: $(READY) ## every figure at the paper's size, resumable (into figures)
	$(BIN)/repro paper --size full --out figures $(ARGS)
	$(BIN)/repro validate figures

$(FIGURES): fig%: $(READY)
	$(BIN)/repro paper $* --size $(SIZE) $(ARGS)

validate: $(READY) ## compare figures/ with the paper
	$(BIN)/repro validate figures

bench: $(READY) ## the benchmarks (into benchmarks/results)
	$(BIN)/python -m benchmarks $(BENCH)

opencl: $(READY) ## install the fast driver for bempp-cl (the only target that touches the system)
	$(BIN)/python -m pip install --quiet --editable '.[opencl]'
	@$(PROBE) || { \
		command -v apt-get >/dev/null || { echo "Install PoCL with your package manager, then run this again."; exit 1; }; \
		sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
		$$sudo apt-get update && $$sudo apt-get install -y pocl-opencl-icd; }
	@$(PROBE) && echo "OpenCL works." || { echo "No OpenCL driver passes the probe. Numba will be used."; exit 1; }

PROBE = $(BIN)/python -c 'from repro.acoustics.bem.backend import opencl_works; raise SystemExit(not opencl_works())'

meshes: $(READY) ## regenerate the shipped meshes with gmsh, which needs GL and X libraries
	$(BIN)/python -m pip install --quiet --editable '.[meshes]'
	$(BIN)/python -m repro.cases.meshes.generate

help: ## this list
	@sed -n 's/^\([a-z-]*\):.*## /\1|/p' Makefile | awk -F'|' '{ printf "make %-14s %s\n", $$1, $$2 }'
	@echo "make fig5           one figure, from fig1 to fig9; add SIZE=full for the paper's size"
