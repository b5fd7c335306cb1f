#!/bin/bash
# Builds the extension for aarch64 and runs the golden files under qemu-user.
# Run it on Debian 12 in the project's environment, with g++-aarch64-linux-gnu and qemu-user installed.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$PWD/build/aarch64
root=$work/root

if [ ! -e "$work/ready" ]; then
  mkdir -p "$work"/apt/{lists,archives}/partial "$root"
  touch "$work/apt/status"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::State="$work/apt"
       -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt" -o APT::Sandbox::User="$(id -un)"
       -o Debug::NoLocking=1)
  "${apt[@]}" update
  "${apt[@]}" install -y --download-only --no-install-recommends python3.11 libpython3.11-dev libstdc++6
  for package in "$work"/apt/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
  python -m pip install -q --target "$work/site" --python-version 3.11 --only-binary :all: \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 numpy pytest hypothesis
  python -m pip install -q --target "$work/tools" nanobind
  touch "$work/ready"
fi

cmake -S kernels/host -B "$work/host" -DCMAKE_BUILD_TYPE=Release -DGPUCODEC_WERROR=ON \
  -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++
cmake --build "$work/host" --parallel "$(nproc)"
rm -rf "$work/site/gpucodec"
cp -r gpucodec "$work/site"
rm -f "$work"/site/gpucodec/*.so
nanobind=$work/tools/nanobind
aarch64-linux-gnu-g++ -std=c++20 -O1 -shared -fPIC -fvisibility=hidden -fno-strict-aliasing -I"$root/usr/include/python3.11" \
  -idirafter "$root/usr/include" -I"$nanobind/include" -I"$nanobind/ext/robin_map/include" \
  -I"$work/host" -Ikernels/host kernels/host/python/*.cpp \
  "$nanobind/src/nb_combined.cpp" "$work/host/libgpucodec_host.a" \
  -o "$work/site/gpucodec/_native.so"

PYTHONPATH=$work/site qemu-aarch64 -L "$root" "$root/usr/bin/python3.11" -P -m pytest -q tests/test_golden.py
