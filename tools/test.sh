#!/usr/bin/env bash
# Installs what it needs into .venv, then runs the checks that need no root and no server.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/venv.sh

usage() {
    cat >&2 <<EOT
usage: tools/test.sh [STEP]...             lint, unit, functional and package by default
       tools/test.sh quick PACKAGE [PYTEST_ARGUMENTS]

  lint         style, types, imports, shell scripts and the manual
  unit         unit and property tests, the manual's examples and the DevStack plugin
  functional   real Nova and Placement in one process
  package      installs away from the checkout, beside Nova alone, and Kolla's files
  plugins      the part of unit and package that Blazar and Nova load, without random histories
  quick        style, types and unit tests of one package, such as store or sources/files

OPENSTACK_RELEASE=2025.1 runs on that release, in an environment of its own.
EOT
    exit 2
}

lint() {
    ruff check .
    ruff format --check .
    mypy
    lint-imports
    shellcheck --external-sources .ci/run tools/*.sh tools/lab/programs/*.sh \
        devstack/plugin.sh devstack/settings devstack/lib/*
    sphinx-build -W -q -b html doc/source doc/build/html
}

unit() { pytest -q -n "${TEST_PROCESSES:-2}" tests/unit tests/manual tests/devstack; }

# A process of its own, since Nova must be imported before oslo.
functional() { pytest -q tests/functional; }

package() { pytest -q tests/package; }

plugins() {
    pytest -q tests/unit/blazar tests/package/test_beside_nova.py \
        --ignore tests/unit/blazar/test_histories.py
}

quick() {
    ruff check "cdbp_nova/$1" "tests/unit/$1"
    ruff format --check "cdbp_nova/$1" "tests/unit/$1"
    mypy "cdbp_nova/$1"
    pytest -q -x --failed-first -n "${TEST_PROCESSES:-2}" "tests/unit/$1" "${@:2}"
}

[[ $# -gt 0 ]] || set -- lint unit functional package
if [[ $1 == quick ]]; then
    [[ -n ${2:-} && -d cdbp_nova/$2 && -d tests/unit/$2 ]] || usage
else
    for step; do
        [[ $step =~ ^(lint|unit|functional|package|plugins)$ ]] || usage
    done
fi

make_venv ".venv$release_suffix" --editable '.[cloud,test]'
PATH=$PWD/.venv$release_suffix/bin:$PATH
if [[ $1 == quick ]]; then
    "$@"
else
    for step; do
        echo "== $step$release_suffix"
        "$step"
    done
fi
