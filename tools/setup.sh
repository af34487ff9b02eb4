#!/usr/bin/env bash
# Makes the environment that `make demo` and `make test` use. Safe to run again.
# With --for-tests after its folder, it only adds the system packages that the tests need.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}
venv=$(realpath -m "${1:-.venv}")

fail() {
  echo "setup: $*" >&2
  exit 2
}

# Installs Debian packages where that needs no password, and otherwise gives the command.
need() {
  local as_root=(env)
  [ "$(id -u)" = 0 ] || as_root=(sudo -n env)
  if ! command -v apt-get >/dev/null || ! "${as_root[@]}" true 2>/dev/null; then
    fail "system packages are missing. Run this, then try again: sudo apt-get install $*"
  fi
  "${as_root[@]}" apt-get update -qq || true
  "${as_root[@]}" DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@"
}

can_import() {
  "$1" -c "import $2" 2>/dev/null
}

build_tf2_msgs() {
  local build headers numpy_headers
  headers=$("$venv/bin/python" -c "import sysconfig; print(sysconfig.get_path('include'))")
  numpy_headers=$("$venv/bin/python" -c "import numpy; print(numpy.get_include())")
  command -v c++ >/dev/null || need g++
  [ -f "$headers/Python.h" ] || need python3-dev

  # The wheels' CMake files name the include paths of the host that built them.
  grep -rlZ /opt/python/ "$venv"/share/*/cmake | xargs -0 -r sed -i -E \
    -e "s#/opt/python/[^;\"]*/numpy/[^;\"]*include#$numpy_headers#g" \
    -e "s#/opt/python/[^;\"]*/include/python[0-9.]*#$headers#g" || true

  build=$(mktemp -d)
  (
    export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv" CMAKE_PREFIX_PATH="$venv"
    cmake -S tools/tf2_msgs -B "$build" -G Ninja -DCMAKE_INSTALL_PREFIX="$venv" \
      -DBUILD_TESTING=OFF -DPython3_EXECUTABLE="$venv/bin/python" \
      -DCMAKE_POLICY_VERSION_MINIMUM=3.5 &&
      cmake --build "$build" --target install
  ) >"$build/log" 2>&1 || fail "tf2_msgs did not build; see $build/log"
  rm -rf "$build"
}

if [ "${2:-}" = --for-tests ]; then
  command -v rotctld >/dev/null || need libhamlib-utils
  exit
fi

# These belong to another environment's ROS wheels, if they are set at all.
unset _ROS_WHEELS_BOOTSTRAP_COMPLETE

if [ -n "${ROS_DISTRO:-}" ] && can_import "$python" rclpy; then
  echo "Using the sourced ROS 2 $ROS_DISTRO"
  venv_options=(--system-site-packages)
  requirements=()
else
  "$python" -c "import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 13))" ||
    fail "the ROS 2 wheels need Python 3.10 to 3.13. Name one: make setup PYTHON=python3.12"
  venv_options=()
  requirements=(-r "${ROS_WHEELS:-tools/ros-wheels.txt}")
fi

can_import "$python" ensurepip || need python3-venv
[ -x "$venv/bin/pip" ] || "$python" -m venv "${venv_options[@]}" "$venv"
touch "$venv/COLCON_IGNORE"

echo "Installing Python packages into $venv"
"$venv/bin/pip" install --quiet -e ".[test]" -r tools/lint.txt "${requirements[@]}"
can_import "$venv/bin/python" open3d || need libegl1 libgl1 libgomp1 libusb-1.0-0 libx11-6
if ! can_import "$venv/bin/python" tf2_msgs.msg; then
  [ ${#requirements[@]} -gt 0 ] || fail "run: sudo apt-get install ros-$ROS_DISTRO-tf2-msgs"
  echo "Generating tf2_msgs"
  build_tf2_msgs
fi
