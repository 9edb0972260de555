# shellcheck shell=bash
# Sourced by the other tools.

# make_venv DIR PIP_ARGS...
# Creates the virtual environment DIR and installs PIP_ARGS into it, unless that has been done
# for the same arguments and the same setup.cfg. PYTHON picks the interpreter.
make_venv() {
    local venv=$1 root wanted
    shift
    root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
    wanted=$({ echo "$root" "$@"; cat "$root/setup.cfg"; } | cksum)
    if [[ $(cat "$venv/.installed" 2>/dev/null) == "$wanted" ]]; then
        return
    fi
    echo "Installing into $venv" >&2
    if [[ ! -x $venv/bin/uv ]]; then
        "${PYTHON:-python3}" -m venv "$venv" || return
        "$venv/bin/pip" install --quiet --quiet --disable-pip-version-check uv || return
    fi
    # uv is many times faster, but only pip knows a site's pip.conf.
    "$venv/bin/uv" pip install --quiet --compile-bytecode --python "$venv/bin/python" "$@" ||
        "$venv/bin/pip" install --quiet --disable-pip-version-check "$@" || return
    echo "$wanted" > "$venv/.installed"
}
