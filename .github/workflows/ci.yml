name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 4 * * 1" # a dependency's new release can break an unchanged commit

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # the tests install earlier releases from the history
      - uses: actions/setup-python@v6
        with:
          python-version: |
            3.14
            3.11
      - run: bash .ci/run
