PYTHON ?= python3
VENV ?= .venv
BENCH_VENV ?= .venv-bench
BIN := $(VENV)/bin
EXPORT := PATH="$(abspath $(BIN)):$$PATH"

.PHONY: demo test lint docs pictures generated fuzz oldest gallery papers targets bench

demo: $(VENV)/.base
	mkdir -p build/demo
	cd build/demo && $(abspath $(BIN))/python ../../examples/demo/robot.py
	@echo "The picture is build/demo/robot.png."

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

# It reads every page afresh, because Sphinx would not repeat the warnings of an unchanged one.
docs: $(VENV)/.docs
	rm -rf build/docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site . build/docs
	@echo "The manual is build/docs/index.html."

# For instance: make pictures PICTURES="tutorial robot", for one page's pictures and one more.
pictures: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m docs.pictures $(PICTURES)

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
# With GALLERY_OPTIONS=--page, it also rewrites the tables of docs/gallery.md.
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
	$(if $(BENCH_OPTIONS),,OPENBLAS_NUM_THREADS=1 $(BENCH_VENV)/bin/python -m benchmarks.gallery.speed)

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

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e ".[docs]"
	touch $@
