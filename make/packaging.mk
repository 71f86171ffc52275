# Installs a built wheel, and the last commit through git, each into a new environment with only
# the core dependencies, and runs the demo from another folder.
.PHONY: test-packaging

test-packaging: $(VENV)/.test
	$(PYTEST) -m packaging tests/cli/test_packaging.py
