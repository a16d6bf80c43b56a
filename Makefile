PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SAMPLE := sample_data/photo

.PHONY: demo test lint bench quality fit

demo: $(VENV)/.base
	$(BIN)/mptv deblur $(SAMPLE)/blurred.png --kernel $(SAMPLE)/kernel.png \
		--ground-truth $(SAMPLE)/sharp.png -o out/photo.png --report out/report.png
	$(BIN)/mptv deblur sample_data/folder --kernel auto --output-dir out/folder --summary out/folder.html

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q --numprocesses auto --dist worksteal

lint: $(VENV)/.lint $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	for platform in linux darwin win32; do $(BIN)/mypy --platform $$platform || exit 1; done

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.bursts

quality: $(VENV)/.bench
	$(BIN)/python -m benchmarks.tables
	$(BIN)/python -m benchmarks.paper
	$(BIN)/python -m benchmarks.sensitivity
	$(BIN)/python -m benchmarks.stacks
	$(BIN)/python -m benchmarks.photometry

fit: $(VENV)/.fit
	$(if $(PHOTOS),,$(error name a folder of sharp photos: make fit PHOTOS=folder))
	$(BIN)/python -m fitting.constants $(PHOTOS)
	$(BIN)/python -m fitting.volumes
	$(BIN)/python -m fitting.blur_map $(PHOTOS)
	$(BIN)/python -m fitting.judge $(PHOTOS)
	$(BIN)/python -m fitting.decisions $(PHOTOS)

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install -q -e '.[$*]'
	touch $@
