# Every target sets up what it needs, in .venv or .venv-lowest.
PYTHON ?= python3
BIN := .venv/bin
PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo test test-slow test-long test-lowest lint docs paper benchmark benchmark-posteriors surveys approximations benchmark-sampler seeds evidence des-y3-published kids-statistics f-nl checks pull real-sky follow-up stage4 lognormal data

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

# KIDS and DES are folders with the files of KiDS-1000 and DES Y1, PEER an interpreter that has xilikelihood, and BESIDE a commit.
KIDS ?= packages/data/kids1000
DES ?= packages/data/des_y1

paper: .venv/.has-paper
	$(BIN)/python -m docs.paper --kids $(KIDS)

benchmark: .venv/.has-core
	$(BIN)/python -m benchmarks --kids $(KIDS) --des $(DES) $(if $(PEER),--peer $(PEER)) $(if $(BESIDE),--beside $(BESIDE))

# These need the folder PACKAGES that cobaya-install has filled.
PACKAGES ?= packages

benchmark-posteriors: .venv/.has-core
	$(BIN)/python -m benchmarks.posteriors --packages $(PACKAGES) $(if $(BESIDE),--beside $(BESIDE))
	$(BIN)/python -m benchmarks.physics --packages $(PACKAGES)

# The figures of docs/surveys.md and docs/emulator.md
chains/%.1.txt: | .venv/.has-core
	$(BIN)/cobaya-run --force --no-mpi yaml/$*.yaml -p $(PACKAGES)

surveys: $(patsubst yaml/%.yaml,chains/%.1.txt,$(wildcard yaml/kids*.yaml yaml/des_*.yaml yaml/decade*.yaml yaml/hsc*.yaml))
	$(BIN)/python -m docs.analyses.surveys

des-y3-published: chains/des_y3_published_gaussian.1.txt chains/des_y3_published_exact.1.txt
	$(BIN)/xiplike compare chains/des_y3_published_exact chains/des_y3_published_gaussian --params S8 Omega_m

kids-statistics: $(foreach name,kids1000 kids1000_cosebis kids1000_band_powers,chains/$(name)_gaussian.1.txt chains/$(name)_exact.1.txt)
	$(BIN)/python -m docs.analyses.kids_statistics $(KIDS)

f-nl: .venv/.has-core
	$(BIN)/python -m docs.analyses.f_nl

checks: .venv/.has-core
	$(BIN)/xiplike fit yaml/kids1000_band_powers_gaussian.yaml -p $(PACKAGES) -o chains/fit.png
	$(BIN)/xiplike vary yaml/kids1000_gaussian.yaml yaml/common/kids1000_variations.yaml -p $(PACKAGES) -o docs/figures/whiskers.png
	$(BIN)/xiplike coverage yaml/kids1000_gaussian.yaml -p $(PACKAGES) -o docs/figures/coverage.png --truth A_bary=2.6 dz_3=-0.013 dz_4=-0.011 dz_5=0.006
	OMP_NUM_THREADS=1 $(BIN)/python -m docs.analyses.p_values

benchmark-sampler: .venv/.has-core
	$(BIN)/python -m benchmarks.sampling --packages $(PACKAGES) $(if $(BESIDE),--beside $(BESIDE))

seeds: .venv/.has-core
	$(BIN)/python -m benchmarks.seeds

evidence: .venv/.has-test
	$(BIN)/python -m docs.analyses.evidence $(PACKAGES)

approximations: $(foreach name,kids1000_gaussian des_y3_gaussian des_y3_exact,chains/$(name).1.txt)
	$(BIN)/python -m docs.analyses.b_modes chains/des_y3_exact
	$(BIN)/python -m docs.analyses.emulator chains/kids1000_gaussian
	$(BIN)/python -m docs.analyses.emulator chains/des_y3_gaussian

follow-up: .venv/.has-core
	$(BIN)/python -m docs.analyses.follow_up $(KIDS)

# HSC is a folder with the files that docs/analyses/pull.py names.
pull: .venv/.has-core
	$(BIN)/python -m docs.analyses.pull $(HSC)

real-sky: .venv/.has-core
	$(BIN)/python -m docs.analyses.real_sky $(HSC) $(PACKAGES)

# OUTLINES is a folder with the footprints that docs/forecast.md names.
stage4: .venv/.has-core
	$(BIN)/python -m docs.analyses.stage4 $(OUTLINES)

lognormal: .venv/.has-test
	$(BIN)/python -m docs.analyses.lognormal

data: .venv/.has-core
	$(BIN)/python data/make.py
	$(BIN)/python data/stage4.py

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
