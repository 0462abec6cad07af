# Short names for the commands in tasks.py.
PYTHON ?= python3

.PHONY: demo ui lint install test

demo ui lint install:
	$(PYTHON) tasks.py $@

test:
	$(PYTHON) tasks.py test $(PYTEST_ARGS)
