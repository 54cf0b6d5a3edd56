---
name: CI

"on":
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    # .ci/run wants root on Debian, network namespaces, and a Docker daemon that sees its files.
    container:
      image: rust:1.95-bookworm
      options: --privileged --init
      volumes: [/var/lib/docker]
    env:
      # The real data is other people's, and is not in the repository.
      AGENTD_DATA: none
      DOCKER_HOST: unix:///run/ci-docker.sock
    steps:
      - uses: actions/checkout@v4
        with:
          # The upgrade tests build the last release from the history.
          fetch-depth: 0
      - name: Prepare the container
        run: |
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
          rustup component add clippy rustfmt
          apt-get update -qq
          apt-get install -qq docker.io
          setsid dockerd --host "$DOCKER_HOST" >/var/log/dockerd.log 2>&1 &
          timeout 60 sh -c 'until docker info >/dev/null 2>&1; do sleep 1; done'
      - run: .ci/run
