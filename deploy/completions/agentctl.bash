# shellcheck shell=bash
eval "$(agentctl completions bash)"
