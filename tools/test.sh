#!/usr/bin/env bash
# Installs what it needs into .venv, then runs lint, types, and the unit, property and functional
# tests. Name steps to run only those: lint, unit, functional, package.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/venv.sh

lint() {
    ruff check .
    ruff format --check .
    mypy
    lint-imports
    shellcheck --external-sources .ci/run tools/*.sh devstack/plugin.sh devstack/settings devstack/lib/*
    sphinx-build -W -q -b html doc/source doc/build/html
}

unit() { pytest -q -n 2 tests/unit tests/manual tests/devstack; }

# A process of its own, since Nova must be imported before oslo.
functional() { pytest -q tests/functional; }

package() { pytest -q tests/package; }

steps=("$@")
[[ $# -gt 0 ]] || steps=(lint unit functional package)
for step in "${steps[@]}"; do
    if [[ ! $step =~ ^(lint|unit|functional|package)$ ]]; then
        echo "usage: tools/test.sh [lint] [unit] [functional] [package]" >&2
        exit 2
    fi
done

make_venv .venv --editable '.[cloud,test]'
PATH=$PWD/.venv/bin:$PATH
for step in "${steps[@]}"; do
    echo "== $step"
    "$step"
done
