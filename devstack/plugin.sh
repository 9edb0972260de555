# shellcheck shell=bash
# DevStack sources this file once for each phase.

# shellcheck source=devstack/lib/cdbp
source "$(dirname "${BASH_SOURCE[0]}")/lib/cdbp"

if is_service_enabled cdbp-planner; then
    case "$1 ${2:-}" in
        "stack pre-install")
            check_cdbp_settings
            ;;
        "stack install")
            echo_summary "Installing cdbp-nova"
            install_cdbp
            ;;
        "stack post-config")
            echo_summary "Configuring cdbp-nova"
            configure_cdbp
            create_cdbp_accounts
            init_cdbp
            ;;
        "stack extra")
            echo_summary "Starting cdbp-planner"
            start_cdbp
            ;;
        "unstack "*)
            stop_cdbp
            ;;
        "clean "*)
            cleanup_cdbp
            ;;
    esac
fi
