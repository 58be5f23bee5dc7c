#!/usr/bin/env bash
# wheel.sh PYTHON: installs the last commit's wheel with the newest dependencies, in a temporary folder, and runs the
# guide for recordings and the tests of reading, writing and one live network against it.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$1" -m venv "$scratch/venv"
git clone --quiet "$root" "$scratch/clone"
cd "$scratch"
venv/bin/pip wheel --quiet --no-deps ./clone
venv/bin/pip install --quiet --no-compile micscout-*.whl hypothesis nara_wpe pyloudnorm pystoi pytest{,-timeout,-xdist}
venv/bin/python --version
venv/bin/pip freeze | grep -E '^(av|numpy|scipy|soundfile)=='

export MICSCOUT_TEST_DATA=${MICSCOUT_TEST_DATA:-$root/../shared/data}
cd clone/tests
../../venv/bin/python -m pytest -q -n 2 --dist worksteal common offline/reading offline/test_{align,cameras,cut_short,mix,odd_sets}.py \
  project/test_guides.py::test_the_guide_for_recordings
../../venv/bin/python -m pytest -q live/test_emulator.py
