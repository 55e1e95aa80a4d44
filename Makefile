# Each target makes the virtual environment that it needs.
PYTHON ?= python3
OLDEST_PYTHON ?= $(shell python3.10 -V >/dev/null 2>&1 && echo python3.10 || echo python3.11)
VENV ?= .venv
OLDEST_VENV := .venv-oldest
PYTEST_FLAGS ?=

# The floors of the dependencies and of the train extra, and the xsdata that Gadgetron's image pins.
FLOORS := $(shell sed -n '/^dependencies/,/^train/p' pyproject.toml | grep -oE '[a-z0-9-]+>=[0-9.]+')
OLDEST_PINS := $(subst >=,==,$(FLOORS)) xsdata==24.5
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

# Not the dev extra: import-linter needs a newer rich than we do.
$(OLDEST_VENV)/.installed: pyproject.toml
	$(OLDEST_PYTHON) -m venv $(OLDEST_VENV)
	$(OLDEST_VENV)/bin/python -m pip install -e '.[test]' $(OLDEST_PINS)
	touch $@
