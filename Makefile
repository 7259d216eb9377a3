PYTHON ?= python3
CONFIG ?= scripts/reproduce.toml
BIN := .venv/bin
MCFRUC := $(BIN)/python -m mcfruc
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
PYTEST := $(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 8 --dist loadfile
RUN = $(MCFRUC) run --config "$(CONFIG)" $(if $(OUT),--out "$(OUT)")
CONTROLS := $(patsubst %,results/controls/video/%.y4m,paper creeping shaking accelerating coloured)
RESULTS = $(or $(OUT),$(CONFIG))

.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help reproduce gop controls coding fruc fit report precision paper study theory bench test test-slow test-programs test-browser test-wheel test-versions lint clean

help: ## Show this list
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-13s %s\n", $$1, $$2 }' Makefile
	@echo
	@echo 'Variables: ARGS="--frames 121" adds options, CONFIG=FILE.toml names an experiment file,'
	@echo 'OUT=DIR a results folder, CLIPS=DIR, ICE=FILE and MIDDLEBURY=DIR the data of the study or the benchmark, PYTHON the interpreter.'

reproduce: .venv/has-samples ## Run both experiments on data/, or on the samples
	$(RUN) $(ARGS)

gop: CONFIG = scripts/gop.toml
gop: .venv/has-samples ## Sweep the distance within GOPs that have B-frames, beside dropped frames
	$(RUN) $(ARGS)

controls: .venv/has-samples $(CONTROLS) ## Run the experiments on synthetic video, and check its known parameters
	$(MCFRUC) run --config scripts/controls.toml
	$(BIN)/python scripts/check_controls.py results/controls

results/controls/video/paper.y4m: SIGNAL = --velocity 1.3,-0.7
results/controls/video/creeping.y4m: SIGNAL = --velocity 0.1,0.05
results/controls/video/shaking.y4m: SIGNAL = --velocity -5,0.4 --shake 2
results/controls/video/accelerating.y4m: SIGNAL = --velocity -2,-1 --acceleration 0.1,0.05
results/controls/video/coloured.y4m: SIGNAL = --velocity 0.6,2.2 --innovation-rho 0.8
$(CONTROLS): Makefile | .venv/has-samples
	$(MCFRUC) synth $@ --basic-noise 4 $(SIGNAL)

coding: .venv/has-samples ## Run the coding experiment alone
	$(RUN) --only coding $(ARGS)

fruc: .venv/has-samples ## Run the frame-rate up-conversion experiment alone
	$(RUN) --only fruc $(ARGS)

fit: .venv/has-samples ## Fit the models again from the saved tables, and renew the page
	$(MCFRUC) fit "$(RESULTS)" $(ARGS)

report: .venv/has-samples ## Draw the plots and report.html again
	$(MCFRUC) report "$(RESULTS)"

precision: CONFIG = scripts/precision.toml
precision: .venv/has-samples ## Vary the motion search's step, block size and range, on data/ or on the samples
	$(RUN) $(ARGS)

# A failed download says what is missing, and the run goes on with the sequences that are there.
paper: CONFIG = scripts/paper.toml
paper: .venv/has-samples ## Download the paper's four sequences (2 GB) and redraw its figures
	$(MCFRUC) fetch || test $$? -eq 1
	$(RUN) $(ARGS)

# Its tables are published only if the clips are those that results/study/clips.csv lists.
study: .venv/has-samples $(CONTROLS) ## Repeat the study of docs/results.md on the clips in CLIPS, and on ICE
	@test -d "$(CLIPS)" || { echo 'Name the folder of the clips: make study CLIPS=DIR' >&2; exit 2; }
	$(MCFRUC) run "$(CLIPS)" --config scripts/study.toml
	$(MCFRUC) run "$(CLIPS)" --config scripts/precision.toml --out results/study-run/precision --no-report
	$(MCFRUC) run --config scripts/controls.toml --out results/study-run/controls \
		--methods halfpel,overlapped,curved --factors 2,4,6,8
	$(if $(ICE),$(MCFRUC) run "$(ICE)" --config scripts/ice.toml)
	$(BIN)/python scripts/bench_stability.py "$(CLIPS)" --out results/study-run
	$(BIN)/python scripts/study_stillness.py "$(CLIPS)" --out results/study-run
	$(BIN)/python scripts/collect_study.py
	$(BIN)/python scripts/write_results.py

theory: .venv/has-samples ## Draw the paper's theoretical figures
	$(MCFRUC) theory $(if $(OUT),--out "$(OUT)") $(ARGS)

bench: .venv/has-dev ## Benchmark the parameters, the scenes, the interpolators, the full search, a sweep and predict
	$(BIN)/python scripts/bench_parameters.py $(if $(CLIPS),"$(CLIPS)") $(if $(OUT),--out "$(OUT)")
	$(BIN)/python scripts/bench_scenes.py $(if $(CLIPS),"$(CLIPS)") $(if $(OUT),--out "$(OUT)")
	$(BIN)/python scripts/bench_interpolation.py $(if $(CLIPS),"$(CLIPS)") $(if $(OUT),--out "$(OUT)") \
		$(if $(MIDDLEBURY),--middlebury "$(MIDDLEBURY)")
	$(BIN)/python scripts/bench_search.py $(if $(CLIPS),"$(CLIPS)") $(if $(OUT),--out "$(OUT)")
	$(BIN)/python scripts/bench_sweep.py $(if $(CLIPS),"$(CLIPS)") $(if $(OUT),--out "$(OUT)")
	$(BIN)/python scripts/bench_predict.py $(if $(CLIPS),"$(CLIPS)") $(if $(OUT),--out "$(OUT)")

test: .venv/has-dev ## Run the tests that need only Python and make
	$(PYTEST) -m "not slow and not programs" $(ARGS)

test-slow: .venv/has-dev ## Run the slow tests: whole runs, clusters, and the manual's examples
	$(PYTEST) -m "slow and not programs" $(ARGS)

test-programs: .venv/has-dev ## Run the tests that need other programs, which .ci/run lists
	$(PYTEST) -m programs $(ARGS)

test-browser: .venv/has-browser ## Check report.html in Chromium, which must be installed
	$(BIN)/python -m pytest -q tests/browser/test_page.py $(ARGS)

test-wheel: .venv/has-dev ## Build the wheel, install it afresh and run it outside the checkout
	$(BIN)/python scripts/check_install.py wheel

test-versions: .venv/has-dev ## The same at the lowest versions, with the system's FFmpeg, and in the newest Python
	$(BIN)/python scripts/check_install.py lowest
	$(BIN)/python scripts/check_install.py newest

lint: .venv/has-dev ## Check style, types and import layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean: ## Remove the results of the targets above; data/ and your own folders stay
	rm -rf results/reproduce results/gop results/controls results/precision results/paper results/study-run results/theory results/bench
	rm -rf build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

.venv/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mcfruc needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/has-browser: .venv/has-dev
.venv/has-%: pyproject.toml | .venv/bin/pip
	$(INSTALL) ".[$*]"
	@touch $@
