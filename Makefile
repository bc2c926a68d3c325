# Every target sets up what it needs in .venv. The README has the plain commands for Windows.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
COMPILE = $(BIN)/uv pip compile pyproject.toml --universal --python-version 3.11 --no-header \
	--no-annotate --quiet $(if $(UPGRADE),--upgrade)
BENCH_ENV := .venv/bench

# The matrices are small, so threads inside BLAS only get in the way of parallel tests.
export OPENBLAS_NUM_THREADS := 1
export OMP_NUM_THREADS := 1
# Packages are compiled on first use, and each notebook's kernel would otherwise do it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: book pdf tex test quick lint test-code test-site refresh bench pins install clean

## book: execute every notebook and build the site in _build/html
book: $(INSTALLED)
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going

## pdf: the whole book as _build/fluid-queues.pdf, which a later `make book` offers on the site
pdf: $(INSTALLED)
	@command -v latexmk >/dev/null && command -v xelatex >/dev/null || { \
		echo "make pdf needs TeX. On Debian or Ubuntu: sudo make tex"; exit 1; }
	rm -rf _build/fluid-queues.pdf _build/latex
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going --builder latex
	cd _build/latex && latexmk -silent -halt-on-error -pdf fluid-queues.tex || { \
		grep -A 8 '^!' fluid-queues.log; exit 1; }
	cp _build/latex/fluid-queues.pdf _build/

## tex: install what `make pdf` needs, from Debian's packages; run it as root
tex:
	apt-get update -qq
	DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends latexmk \
		texlive-xetex texlive-fonts-recommended fonts-texgyre fonts-texgyre-math fonts-dejavu

## test: every check; `make -j2 test` overlaps them
test: test-code lint test-site

## quick: lint and the fast tests, which start no kernel or browser
quick: lint
	$(BIN)/pytest -q -m "not site and not slow" --numprocesses auto --maxprocesses 8 \
		--dist loadscope src tests

## lint: style, types and the direction of imports
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

## test-code: the tests, the doctests, and the notebooks against their stored outputs
# The longest modules have few tests, so xdist's own order would leave them to the end.
test-code: $(INSTALLED)
	$(BIN)/pytest -q -m "not site" --numprocesses auto --maxprocesses 8 --dist loadscope \
		--no-loadscope-reorder

## test-site: the built site, in Chromium if there is one
test-site: book
	$(BIN)/pytest -q -m site tests/book

## refresh: store the notebooks' current outputs; NOTEBOOKS=book/maxima.ipynb for one
refresh: $(INSTALLED)
	$(BIN)/python tools/refresh.py $(NOTEBOOKS)

## bench: measure speed and accuracy against other solvers; BENCH=--publish updates the book's figures
# LINE needs other versions of some packages than the book does, so it gets its own environment.
bench: $(BENCH_ENV)/installed
	$(BENCH_ENV)/bin/python -m benchmarks $(BENCH)

## pins: bring both requirements.txt in line with pyproject.toml; UPGRADE=1 takes the newest versions
# jsonschema loads rfc3987-syntax if it is there, which adds over a second to every process that
# reads a notebook. It checks one optional format, which none of our packages' schemas uses.
pins: $(BIN)/python
	$(PIP) install uv
	$(COMPILE) --extra test --no-emit-package rfc3987-syntax --output-file requirements.txt
	grep -E '^(numpy|scipy)==' requirements.txt | \
		$(COMPILE) --extra bench --constraint - --output-file benchmarks/requirements.txt

## install: only set up .venv
install: $(INSTALLED)

## clean: remove the built site and the PDF
clean:
	rm -rf _build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	"fluidq needs Python 3.11 or later; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

$(INSTALLED): pyproject.toml requirements.txt | $(BIN)/python
	@echo "Installing the pinned packages into .venv; this takes a minute or two."
	$(PIP) install --no-compile --no-deps --requirement requirements.txt
	$(PIP) install --no-deps --editable .
	touch $@

$(BENCH_ENV)/installed: pyproject.toml benchmarks/requirements.txt | $(BIN)/python
	$(BIN)/python -m venv $(BENCH_ENV)
	$(BENCH_ENV)/bin/python -m pip --disable-pip-version-check --quiet install --no-deps \
		--requirement benchmarks/requirements.txt --editable .
	touch $@
