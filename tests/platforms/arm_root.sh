#!/usr/bin/env bash
# arm_root.sh DIR: unpacks Debian's arm64 Python into DIR/root, with the aarch64 wheels and this checkout in DIR/site.
# DIR/python then runs it on an emulated Cortex-A53, the core of a Raspberry Pi 3 or Zero 2 W.
# It needs Debian and its package qemu-user-static, and changes nothing outside DIR.
set -euo pipefail
command -v qemu-aarch64-static >/dev/null || { echo "this needs Debian's package qemu-user-static" >&2; exit 1; }
project=$(cd "$(dirname "$0")/../.." && pwd)
mkdir -p "$1" && cd "$1"

if [ ! -e unpacked ]; then
  mkdir -p apt/lists/partial apt/archives/partial root && touch apt/status
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
    -o "Dir::State=$PWD/apt" -o "Dir::State::status=$PWD/apt/status" -o "Dir::Cache=$PWD/apt" -o "APT::Sandbox::User=$(id -un)")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends -y python3 libstdc++6
  for package in apt/archives/*.deb; do dpkg-deb --extract "$package" root; done
  [ -e root/lib ] || ln -s usr/lib root/lib
  touch unpacked
fi

cat >python <<END
#!/bin/sh
PYTHONPATH='$PWD/site' exec qemu-aarch64-static -cpu cortex-a53 -L '$PWD/root' '$PWD/root/usr/bin/python3' -s "\$@"
END
chmod +x python

version=$(./python -c 'import sys; print("%d.%d" % sys.version_info[:2])')
glibc=$(./python -c 'import os; print(os.confstr("CS_GNU_LIBC_VERSION").split(".")[1])')
platforms=(--platform manylinux2014_aarch64)
for minor in $(seq 17 "$glibc"); do platforms+=(--platform "manylinux_2_${minor}_aarch64"); done
rm -rf site wheel
"$project/.venv/bin/pip" wheel --quiet --no-deps --wheel-dir wheel "$project"
"$project/.venv/bin/pip" install --quiet --no-compile --target site --only-binary :all: --python-version "$version" \
  "${platforms[@]}" wheel/micscout-*.whl
