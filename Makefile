PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo docs reference pictures test quick check benchmark gpu-check gpu-report

demo: $(VENV)/.installed
	$(BIN)/jaxfish scan modified_logistic tau=0:12:1000 alpha=0.2:5:1000 -o map.png -o map.nc
	$(BIN)/jaxfish curves open_access tau=0:9 A=0:60 --cycles --heatmap -o curves.png

test: demo check docs
	$(BIN)/pytest -rs -n 2 --dist worksteal

# The quick folders, and one example of each public function.
QUICK := batch engine model numerics options programs results tables cli/test_commands.py \
	test_docstrings.py

quick: check
	$(BIN)/pytest -q -n 2 --dist worksteal $(addprefix tests/,$(QUICK))

check: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual

reference: $(VENV)/.installed-dev
	$(BIN)/python scripts/write_reference.py

pictures: $(VENV)/.installed-dev
	$(BIN)/python scripts/draw_manual.py

gpu-check: $(VENV)/.installed-cuda
	JAX_PLATFORMS=cpu $(BIN)/python scripts/gpu_check.py

gpu-report: $(VENV)/.installed-cuda
	$(BIN)/python scripts/gpu_report.py

benchmark: $(VENV)/.installed-benchmark
	$(BIN)/python scripts/benchmark.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
