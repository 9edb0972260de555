#!/usr/bin/env bash
# Boots reserved VMs in a real Nova, as planned. Needs no root and no server; see --help.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv-demo
# shellcheck source=tools/venv.sh
source "$root/tools/venv.sh"

make_venv "$venv" --editable "${root}[cloud]"
PYTHONPATH=$root exec "$venv/bin/python" -P -m tools.demo "$@"
