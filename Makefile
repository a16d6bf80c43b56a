PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SAMPLE := sample_data/photo

.PHONY: demo test lint bench quality quick fit

demo: $(VENV)/.base
	$(BIN)/mptv deblur $(SAMPLE)/blurred.png --kernel $(SAMPLE)/kernel.png \
		--ground-truth $(SAMPLE)/sharp.png -o out/photo.png --report out/report.png
	$(BIN)/mptv deblur sample_data/folder --kernel auto --output-dir out/folder --summary out/folder/index.html

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q --numprocesses auto --dist worksteal

lint: $(VENV)/.lint $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	for platform in linux darwin win32; do $(BIN)/mypy --platform $$platform || exit 1; done

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks bench

quality: $(VENV)/.bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks quality $(if $(DATA),--data $(DATA))

quick: $(VENV)/.bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.quick $(if $(WITHOUT),--without $(WITHOUT))

fit: $(VENV)/.fit
	$(if $(PHOTOS),,$(error name a folder of sharp photos: make fit PHOTOS=folder))
	$(BIN)/python -m fitting $(PHOTOS)

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install -q -e '.[$*]'
	touch $@
