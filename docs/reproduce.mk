# `make reproduce WHAT=name` runs the scripts behind one part of the manual. So does `make name`.
# A comment that starts with ## is that name's line in the list.

# PACKAGES is the folder that cobaya-install has filled.
PACKAGES ?= packages
KIDS ?= $(PACKAGES)/data/kids1000
DES ?= $(PACKAGES)/data/des_y1
SCRIPT = $(BIN)/python -m
BESIDE_FLAG = $(if $(BESIDE),--beside $(BESIDE))

.PHONY: reproduce $(shell sed -n 's/^\#\# \([a-z0-9-]*\):.*/\1/p' docs/reproduce.mk)

reproduce: $(WHAT)
ifndef WHAT
	@echo "make reproduce WHAT=name, where the name is one of:"
	@sed -n 's/^## /  /p' docs/reproduce.mk
endif

chains/%.1.txt: | .venv/.has-core
	$(BIN)/cobaya-run --force --no-mpi yaml/$*.yaml -p $(PACKAGES)

# ---- The examples and their results

## data: the files of data/
data: .venv/.has-core
	$(BIN)/python data/make.py
	$(BIN)/python data/stage4.py

## examples: a chain of every file in yaml/
examples: $(patsubst yaml/%.yaml,chains/%.1.txt,$(filter-out %_reweight.yaml,$(wildcard yaml/*.yaml)))
	$(BIN)/cobaya-run --force --no-mpi yaml/paper_reweight.yaml

## command-figures: the plots of `compare`, `check`, `impact` and `covariance` that the manual shows
command-figures: chains/paper_exact.1.txt chains/paper_gaussian.1.txt
	$(BIN)/xiplike compare chains/paper_exact chains/paper_gaussian --labels Exact Gaussian -o docs/figures/demo.png
	$(BIN)/xiplike check yaml/kids1000_exact.yaml -p $(PACKAGES) -o docs/figures/check.png
	$(BIN)/xiplike impact yaml/tomographic_exact.yaml -o docs/figures/impact.png
	sed -n '/^# real.yaml/,/^```/p' docs/your-survey.md | sed '$$d' > chains/real.yaml
	$(BIN)/xiplike covariance chains/real.yaml --theta-arcmin 5 15 45 135 --kind plus minus -o chains/real.fits --plot docs/figures/covariance.png

## notebooks: the outputs of docs/notebooks
notebooks: .venv/.has-test
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace docs/notebooks/*.ipynb

## surveys: the table and the figure of the six surveys
surveys: $(patsubst yaml/%.yaml,chains/%.1.txt,$(wildcard yaml/kids*.yaml yaml/des_*.yaml yaml/decade*.yaml yaml/hsc*.yaml))
	$(SCRIPT) docs.analyses.surveys

## des-y3-published: DES Y3 with its shear ratios, under both likelihoods
des-y3-published: chains/des_y3_published_gaussian.1.txt chains/des_y3_published_exact.1.txt
	$(BIN)/xiplike compare chains/des_y3_published_exact chains/des_y3_published_gaussian --params S8 Omega_m

## kids-statistics: KiDS-1000's three statistics, and its B modes
kids-statistics: $(foreach name,kids1000 kids1000_cosebis kids1000_band_powers,chains/$(name)_gaussian.1.txt chains/$(name)_exact.1.txt)
	$(SCRIPT) docs.analyses.kids_statistics $(KIDS)

## checks: the checks of a paper for KiDS-1000, and whether p-values are uniform
checks: .venv/.has-core
	$(BIN)/xiplike fit yaml/kids1000_band_powers_gaussian.yaml -p $(PACKAGES) -o chains/fit.png
	$(BIN)/xiplike vary yaml/kids1000_gaussian.yaml yaml/common/kids1000_variations.yaml -p $(PACKAGES) -o docs/figures/whiskers.png
	$(BIN)/xiplike coverage yaml/kids1000_gaussian.yaml -p $(PACKAGES) -o docs/figures/coverage.png --truth A_bary=2.6 dz_3=-0.013 dz_4=-0.011 dz_5=0.006
	OMP_NUM_THREADS=1 $(SCRIPT) docs.analyses.p_values

# ---- When the exact likelihood matters

## f-nl: the coverage of f_NL on 500 skies
f-nl: .venv/.has-core
	$(SCRIPT) docs.analyses.f_nl

## forecast-check: the forecast beside real posteriors on the same skies
forecast-check: .venv/.has-core
	$(SCRIPT) docs.analyses.forecast_check yaml/paper_gaussian.yaml 10 128
	$(SCRIPT) docs.analyses.forecast_check yaml/tomographic_exact.yaml 8 256
	$(SCRIPT) docs.analyses.forecast_check docs/analyses/forecast_small.yaml 12 2048
	$(SCRIPT) docs.analyses.forecast_check yaml/kids1000_exact.yaml 12 20000 $(PACKAGES)

## stage4: the forecasts for Stage IV shear. OUTLINES is the folder of their footprints
stage4: .venv/.has-core
	$(SCRIPT) docs.analyses.stage4 $(OUTLINES)

# ---- The evidence that it is right

## paper: the figures and claims of Oehl & Tröster
paper: .venv/.has-paper
	$(SCRIPT) docs.paper --kids $(KIDS)

## follow-up: the shift in S8 of their follow-up paper
follow-up: .venv/.has-core
	$(SCRIPT) docs.analyses.follow_up $(KIDS)

## lognormal: the model against log-normal skies
lognormal: .venv/.has-test
	$(SCRIPT) docs.analyses.lognormal

## pull: the best amplitude of noise-free data on HSC Y3's footprint. HSC is the folder of its files
pull: .venv/.has-core
	$(SCRIPT) docs.analyses.pull $(HSC)

## real-sky: the halo model's covariance beside four surveys' own. It needs HSC too
real-sky: .venv/.has-core
	$(SCRIPT) docs.analyses.real_sky $(HSC) $(PACKAGES)

## approximations: the emulator, and TATT's B modes, across real posteriors
approximations: $(foreach name,kids1000_gaussian des_y3_gaussian des_y3_exact,chains/$(name).1.txt)
	$(SCRIPT) docs.analyses.b_modes chains/des_y3_exact
	$(SCRIPT) docs.analyses.emulator chains/kids1000_gaussian
	$(SCRIPT) docs.analyses.emulator chains/des_y3_gaussian

## seeds: the sampler's errors over 20 seeds
seeds: .venv/.has-core
	$(SCRIPT) benchmarks.seeds

## evidence: a Bayes factor of the sampler beside nautilus's
evidence: .venv/.has-test
	$(SCRIPT) docs.analyses.evidence $(PACKAGES)

# ---- Timings. BESIDE is a commit to compare with

## benchmark: the set-up and one evaluation. PEER is an interpreter that has xilikelihood
benchmark: .venv/.has-core
	$(SCRIPT) benchmarks --kids $(KIDS) --des $(DES) $(if $(PEER),--peer $(PEER)) $(BESIDE_FLAG)

## benchmark-posteriors: a Cobaya step and a point in a batch
benchmark-posteriors: .venv/.has-core
	$(SCRIPT) benchmarks.posteriors --packages $(PACKAGES) $(BESIDE_FLAG)
	$(SCRIPT) benchmarks.physics --packages $(PACKAGES)
	$(SCRIPT) benchmarks.non_limber --packages $(PACKAGES) $(BESIDE_FLAG)

## benchmark-sampler: whole runs of the six surveys and of Stage IV
benchmark-sampler: .venv/.has-core
	$(SCRIPT) benchmarks.sampling --packages $(PACKAGES) $(BESIDE_FLAG)
