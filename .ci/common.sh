# shellcheck shell=bash
# Sourced by the deployment checks, which run as root on Debian or Ubuntu.
# With PROFILE=dev they ship the test build, and so need no release build.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# shellcheck disable=SC2034  # for the scripts that source this one
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# Installs the Debian packages that are missing.
need() {
    if ! dpkg --status "$@" >/dev/null 2>&1; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >/dev/null
    fi
}

# Makes the package at the path $1.
make_package() {
    command -v cargo-deb >/dev/null || cargo install cargo-deb --version 3.8.0 --locked --debug --quiet
    cargo build --locked --profile "${PROFILE:-release}"
    cargo deb --no-build --profile "${PROFILE:-release}" --fast --quiet --output "$@" >/dev/null
}

# Runs the demo of the agentctl at $1, away from the checkout.
check_demo() {
    (cd / && "$1" demo) | grep 'verdicts are right' || fail "the demo of $1"
}
