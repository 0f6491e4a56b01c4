PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

PARALLEL ?= --numprocesses 2 --dist loadfile --no-loadscope-reorder
LOWEST ?= .venv/lowest
# Between them these use every dependency.
SMOKE := $(wildcard tests/library/test_*format*.py) $(addprefix tests/,library/test_inputs.py library/test_sklearn.py \
	$(addprefix library/test_,code_pages.py frames.py notebook.py parquet_types.py picture_files.py round_trip.py \
	statistical_files.py cube_files.py) \
	$(addprefix service/test_,client.py database.py http.py jobs.py kernel_cache.py outages.py stored_formats.py \
	cluster.py::test_blocks_give_the_local_answer \
	webhooks.py::test_a_message_is_the_job_signed_with_each_secret))

.PHONY: serve test test-slow lowest lint lint-page lint-compose browser daemons benchmarks-tiny

serve: .venv/.base
	$(BIN)/rankmend serve $(ARGS)

# BLAS gets one thread in each process, since its idle ones would spin.
test test-slow: .venv/.dev browser daemons
	$(BIN)/python -m compileall -q core service
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(PARALLEL) -m "$(if $(filter test,$@),not )slow" $(ARGS)

# A smoke test with every dependency at its declared lower bound. pip takes minutes to resolve those, uv seconds.
lowest:
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) -m tests.lowest > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --compile-bytecode --python $(LOWEST) \
		--constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	$(LOWEST)/bin/python -m tests.daemons
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/pytest $(PARALLEL) $(SMOKE) $(ARGS)

benchmarks-tiny: .venv/.peers
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.tiny $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-page:
	npx --yes @biomejs/biome@2.6.11 lint --error-on-warnings

# With no keys set, as for `down` and `logs`. It needs no Docker engine.
COMPOSE ?= docker compose
lint-compose:
	env -u RANKMEND_API_KEYS $(COMPOSE) -f docker/compose.yaml --profile cluster config --quiet

browser: .venv/.dev
	$(BIN)/python -m tests.chromium

daemons: .venv/.dev
	$(BIN)/python -m tests.daemons

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ .venv/.base

.venv/.peers: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev,peers,network]'
	touch $@ .venv/.dev .venv/.base
