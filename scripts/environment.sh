# Sourced by the scripts beside it. `prepare VENV [EXTRA]` makes or refreshes a virtual environment
# and sets $root and $bin. It installs again only when pyproject.toml or the checkout's place changed.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

prepare() {
  local venv="$root/$1" extra="${2:-}"
  local stamp="$venv/installed-${extra:-base}" wanted
  wanted="$root $(cksum <"$root/pyproject.toml")"
  bin="$venv/bin"
  if [ -x "$bin/python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then return; fi
  if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "epi-ocp needs Python 3.11 or later as python3; found $(python3 -V 2>&1)." >&2
    exit 2
  fi
  echo "Installing epi-ocp into $venv ..." >&2
  "$bin/python" -m pip --version >/dev/null 2>&1 || python3 -m venv --clear "$venv" >&2
  if ! "$bin/python" -m pip install --editable "$root${extra:+[$extra]}" >"$venv/install.log" 2>&1; then
    cat "$venv/install.log" >&2
    exit 2
  fi
  echo "$wanted" >"$stamp"
}
