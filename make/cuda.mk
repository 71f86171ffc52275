# Checks the CUDA engine with no GPU; docs/cuda.md describes the layers. It needs g++ with its
# sanitizers, and has an environment of its own so that `make test` runs without CuPy.
CUDA_VENV ?= .venv-cuda

.PHONY: test-cuda test-gpu cuda-model

test-cuda: $(CUDA_VENV)/.cuda
	$(CUDA_VENV)/bin/python -m pytest -m cuda_tools -n 2 --dist loadfile tests/engines/cuda

# On a machine with a GPU. CUDA=12 suits a driver older than 580.
CUDA ?= 13

test-gpu: $(VENV)/.test
	$(PIP) --editable ".[cuda$(CUDA)]"
	$(PYTEST) --gpu -m cuda_tools -k "not reaches_every_line and not look_ups and not budget and not passes_over" tests/engines/cuda/test_kernels.py
	$(PYTEST) --gpu -n auto --maxprocesses 4

cuda-model: $(CUDA_VENV)/.cuda
	$(CUDA_VENV)/bin/python -m tests.engines.cuda.model

$(CUDA_VENV)/.cuda: pyproject.toml
	command -v g++ >/dev/null || (apt-get update && apt-get install --yes g++)
	$(PYTHON) -m venv $(CUDA_VENV)
	$(CUDA_VENV)/bin/python -m pip install --quiet "pip>=25.1"
	$(CUDA_VENV)/bin/python -m pip install --quiet --editable ".[grib,geotiff]" --group cuda-tools
	touch $@
