# Every target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo test test-slow lint paper benchmark data

demo: .venv/.has-core
	$(BIN)/cobaya-run --force --no-mpi yaml/paper_exact.yaml
	$(BIN)/cobaya-run --force --no-mpi yaml/paper_gaussian.yaml
	$(BIN)/xiplike compare chains/paper_exact chains/paper_gaussian --labels Exact Gaussian -o chains/demo.png

test: .venv/.has-test
	$(PYTEST) -m "not slow"

test-slow: .venv/.has-test
	$(PYTEST) -m slow

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# KIDS is a folder with the KiDS-1000 files, and PEER an interpreter that has xilikelihood.
KIDS ?= packages/data/kids1000

paper: .venv/.has-paper
	$(BIN)/python -m docs.paper --kids $(KIDS)

benchmark: .venv/.has-core
	$(BIN)/python -m benchmarks --kids $(KIDS) $(if $(PEER),--peer $(PEER))

data: .venv/.has-core
	$(BIN)/python data/make.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-%: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	@touch $@
