PYTHON ?= python3
VENV ?= .venv
BENCH_VENV ?= .venv-bench
BIN := $(VENV)/bin
EXPORT := PATH="$(abspath $(BIN)):$$PATH"

.PHONY: demo test lint generated fuzz oldest gallery papers targets bench

demo: $(VENV)/.base
	mkdir -p build/demo
	$(BIN)/boundwise check examples/pendulum.py
	$(BIN)/boundwise simulate examples/pendulum.py --steps 300 -o build/demo/log.csv
	$(BIN)/boundwise run examples/pendulum.py build/demo/log.csv \
		-o build/demo/bounds.csv --plot build/demo/bounds.png
	@echo "The bounds are in build/demo/bounds.csv, and their plot is build/demo/bounds.png."

test: $(VENV)/.dev
	$(EXPORT) OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal

# mypy cannot follow setuptools' package-dir, so it reads a copy laid out as it installs.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -r toolkit build/typed/boundwise
	cp -r modeling codegen observers build/typed/boundwise
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache boundwise

generated: $(VENV)/.dev
	BOUNDWISE_REFRESH=1 $(BIN)/pytest tests/codegen/test_generated.py -k is_current

# For instance: make fuzz MINUTES=60, or make fuzz FIRST=1234 SEEDS=1.
FIRST ?= 0
SEEDS ?= 3000
MINUTES ?= inf
fuzz: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/fuzz.py \
		--first $(FIRST) --seeds $(SEEDS) --minutes $(MINUTES) $(if $(JOBS),--jobs $(JOBS))

oldest:
	rm -rf build/lib
	.ci/oldest $(PYTHON) .

# For instance: make gallery GALLERY_OPTIONS="--plants spring pmsm --noise normal".
gallery: $(VENV)/.base
	@OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.gallery $(GALLERY_OPTIONS)

PAPERS := cyber_physical rank_deficient distributed model_learning attack_policies
papers: $(VENV)/.base
	for paper in $(PAPERS); do $(BIN)/python examples/papers/$$paper.py || exit 1; echo; done

# It needs the compilers and the emulators that .ci/tools installs.
targets: $(VENV)/.dev
	@OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.targets
	CC=clang CXX=clang++ OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q tests/codegen/test_c.py

# The peers pin their own versions, so they get an environment of their own.
bench: $(BENCH_VENV)/.bench
	$(BENCH_VENV)/bin/python -m benchmarks.peers $(BENCH_OPTIONS)

$(BENCH_VENV)/.bench: pyproject.toml
	$(PYTHON) -m venv $(BENCH_VENV)
	$(BENCH_VENV)/bin/pip install --quiet -e ".[bench]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e ".[dev,mpi]"
	touch $@
