name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: python:3.11-bookworm # Debian, for its SLURM and Chromium; .ci/run needs root
      options: --init --privileged # the tests make network namespaces
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
