PYTHON ?= python3
VENV ?= .venv

.PHONY: setup demo test lint

SOURCES := $(shell find beam_tracking_ros -name '*.py')

setup: $(VENV)/.compiled

$(VENV)/.compiled: $(VENV)/.ready $(SOURCES)
	"$(VENV)/bin/python" -m compileall -q beam_tracking_ros
	"$(VENV)/bin/python" tools/stale_kernels.py
	"$(VENV)/bin/beam-tracking" compile
	touch "$@"

$(VENV)/.ready: setup.py tools/setup.sh $(wildcard tools/*.txt)
	PYTHON="$(PYTHON)" tools/setup.sh "$(VENV)"
	touch "$@"

demo: setup
	"$(VENV)/bin/beam-tracking" demo

# Before 2.3, NumPy's stubs misjudge shapes and dtypes, so there mypy leaves those checks out.
OLD_NUMPY = $(shell "$(VENV)/bin/python" -c 'import numpy as np; print("yes" * (np.lib.NumpyVersion(np.__version__) < "2.3.0"))')
MISJUDGED = arg-type assignment list-item misc operator return-value

lint: setup
	"$(VENV)/bin/ruff" check .
	"$(VENV)/bin/ruff" format --check .
	"$(VENV)/bin/mypy" $(if $(OLD_NUMPY),$(MISJUDGED:%=--disable-error-code %))

# Pytest plugins of a sourced ROS 2 are kept out: they need the distribution's own pytest.
test: lint
	tools/setup.sh "$(VENV)" --for-tests
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 "$(VENV)/bin/python" -m pytest -p xdist -n auto --maxprocesses 4 --dist loadgroup
