# Every target sets up what it needs, in .venv or .venv-lowest.
PYTHON ?= python3
BIN := .venv/bin
PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo test test-slow test-long test-lowest lint docs

demo: .venv/.has-core
	$(BIN)/cobaya-run --force --no-mpi yaml/paper_exact.yaml
	$(BIN)/cobaya-run --force --no-mpi yaml/paper_gaussian.yaml
	$(BIN)/xiplike compare chains/paper_exact chains/paper_gaussian --labels Exact Gaussian -o chains/demo.png

test: .venv/.has-test
	$(PYTEST) -m "not slow"

test-slow: .venv/.has-test
	$(PYTEST) -m "slow and not long"

test-long: .venv/.has-test
	$(PYTEST) -m long

test-lowest: BIN := .venv-lowest/bin
test-lowest: .venv-lowest/floors.txt
	$(PYTEST) -m "not slow"

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.has-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs
	@echo "Open build/docs/index.html"

# The scripts behind the manual's figures, tables and timings. `make reproduce` lists them.
include docs/reproduce.mk

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-%: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	@touch $@

# Each "name>=version" of install_requires and of the extra `test` becomes the pin "name==version".
# These old versions have wheels for the oldest supported Python, so PYTHON should be that one.
.venv-lowest/floors.txt: setup.cfg
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n -e '/^install_requires/,/^[^ ]/s/>=/==/p' -e '/^test =/,/^[^ ]/s/>=/==/p' setup.cfg > $@.new
	.venv-lowest/bin/pip install --quiet --prefer-binary --constraint $@.new --editable ".[test]"
	@mv $@.new $@
