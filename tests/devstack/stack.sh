#!/usr/bin/env bash
# Runs phases of the plugin as stack.sh does, with DevStack's own functions.
# usage: stack.sh "MODE [PHASE]"...
# The environment holds DEVSTACK_DIR, DEST and whatever local.conf would set.
# shellcheck disable=SC1091,SC2034
TOP_DIR=$DEVSTACK_DIR
declare -A GITREPO GITDIR GITBRANCH
source "$TOP_DIR/functions"
source "$TOP_DIR/lib/database"
source "$TOP_DIR/lib/keystone"
eval "$(grep '^NOVA_FILTERS=' "$TOP_DIR/lib/nova")"

# stack.sh itself defines this one.
function echo_summary { echo "$@"; }
# Installing needs DevStack's requirements repository.
function setup_develop { echo "setup_develop $*" >> "$DEST/calls"; }

KEYSTONE_SERVICE_URI=$TEST_KEYSTONE_URI
SYSTEMD_DIR=$DEST/systemd
SYSTEMCTL=systemctl
for plugin in $TEST_PLUGINS; do
    enable_plugin "$plugin" unused
done
run_phase source

set -o errexit
for phase in "$@"; do
    # shellcheck disable=SC2086
    run_phase $phase
done
