# Each target makes the virtual environment that it needs.
PYTHON ?= python3
OLDEST_PYTHON ?= python3.11
VENV ?= .venv
OLDEST_VENV := .venv-oldest
PYTEST_FLAGS ?=

# What Gadgetron's image pins.
OLDEST_PINS := numpy==1.26.4 ismrmrd==1.14.0 xsdata==24.5 gadgetron==1.4.1
PACKAGES := cli config core gadgets training
# mypy and import-linter do not follow an editable install, so they get a copy of the source as it is installed.
LINT_TREE := .mypy_cache/source
TOOLS := $(abspath $(VENV))/bin

.PHONY: demo test lint test-oldest

demo: $(VENV)/.installed
	$(VENV)/bin/cdl-lambda demo -o demo

test: $(VENV)/.installed-dev
	$(VENV)/bin/python -m pytest $(PYTEST_FLAGS)

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	rm -rf $(LINT_TREE)/cdl_lambda && mkdir -p $(LINT_TREE) && cp -p pyproject.toml $(LINT_TREE)
	cp -Rp api $(LINT_TREE)/cdl_lambda && cp -Rp $(PACKAGES) $(LINT_TREE)/cdl_lambda
	cd $(LINT_TREE) && "$(TOOLS)/lint-imports" --no-cache
	cd $(LINT_TREE) && MYPYPATH=. "$(TOOLS)/mypy" -p cdl_lambda

test-oldest: $(OLDEST_VENV)/.installed
	$(OLDEST_VENV)/bin/python -m pytest $(PYTEST_FLAGS)

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install -c constraints.txt -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install -c constraints.txt -e '.[dev]'
	touch $@ $(VENV)/.installed

$(OLDEST_VENV)/.installed: pyproject.toml constraints.txt
	$(OLDEST_PYTHON) -m venv $(OLDEST_VENV)
	$(OLDEST_VENV)/bin/python -m pip install -e '.[dev]' $(OLDEST_PINS) $$(grep '^torch==' constraints.txt)
	touch $@
