# shellcheck shell=bash
# Shared by the scripts: installing packages and building.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
# Debian's modules are installed for this interpreter, which need not be the first on PATH.
python=/usr/bin/python3

say() { printf '==> %s\n' "$*" >&2; }
die() { printf '%s: %s\n' "${0##*/}" "$*" >&2; exit 2; }

# Prints the comment at the top of the running script.
usage() { sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"; }

# listed KIND GROUP...: the packages in scripts/packages/GROUP/*.KIND, one a line.
listed() {
  local kind=$1 group file
  shift
  for group; do
    for file in "$root/scripts/packages/$group"/*."$kind"; do
      if [ -e "$file" ]; then awk '{ sub(/#.*/, "") } NF { print $1 }' "$file"; fi
    done
  done | sort -u
}

# install_debian GROUP...
install_debian() {
  local package missing=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
  if ! command -v dpkg-query >/dev/null; then
    say "Not a Debian system; assuming the equivalents of: $(listed debian "$@" | xargs)"
    return
  fi
  for package in $(listed debian "$@"); do
    [[ $(dpkg-query -Wf ' ${db:Status-Status}' "$package" 2>/dev/null) == *' installed'* ]] ||
      missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  if [ "$(id -u)" != 0 ]; then
    command -v sudo >/dev/null || die "no sudo; as root, run: apt-get install ${missing[*]}"
    apt=(sudo "${apt[@]}")
  fi
  say "Installing Debian packages: ${missing[*]}"
  "${apt[@]}" update </dev/null >&2 || say "Could not update the package lists; using the old ones"
  "${apt[@]}" -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0 install -y --no-install-recommends \
    "${missing[@]}" </dev/null >/dev/null
}

# Where tests/support/needs.py looks.
conda_prefix=${RINGTAR_CONDA:-${XDG_CACHE_HOME:-~/.cache}/ringtar/conda}
# The oldest compiler and libraries could not share a prefix with the newest programs.
oldest_prefix=${conda_prefix%/}-oldest

# install_conda GROUP...
install_conda() { fill_prefix "$conda_prefix" "$@"; }
install_oldest() { fill_prefix "$oldest_prefix" oldest; }

# fill_prefix PREFIX GROUP...: a prefix that has those groups' packages is left alone.
fill_prefix() {
  local prefix=$1 wanted log
  shift
  mapfile -t wanted < <(listed conda "$@")
  [ ${#wanted[@]} -gt 0 ] || return 0
  printf '%s\n' "${wanted[@]}" | grep -qvxFf <(cat "$prefix/.listed" 2>/dev/null) || return 0
  if ! command -v micromamba >/dev/null; then
    say "No micromamba, so not installing: ${wanted[*]}"
    return
  fi
  say "Installing conda-forge packages into $prefix: ${wanted[*]}"
  # Made anew, since an existing prefix would hold the solver to its version of Python.
  log=$(micromamba create -y -p "$prefix" --override-channels -c conda-forge "${wanted[@]}" \
    </dev/null 2>&1) || { tail -n 30 <<<"$log" >&2; return 1; }
  printf '%s\n' "${wanted[@]}" >"$prefix/.listed"
}

# unpack_debian GROUP...: for packages that must not be installed; where the tests look for them.
unpack_debian() {
  local prefix=${XDG_CACHE_HOME:-$HOME/.cache}/ringtar/unpacked wanted package
  mapfile -t wanted < <(listed unpack "$@")
  [ ${#wanted[@]} -gt 0 ] && command -v apt-get >/dev/null || return 0
  [ "$(cat "$prefix/.listed" 2>/dev/null)" != "${wanted[*]}" ] || return 0
  say "Unpacking Debian packages into $prefix: ${wanted[*]}"
  mkdir -p "$prefix"
  (cd "$prefix" && apt-get -qq download "${wanted[@]}" </dev/null >&2) || return
  for package in "$prefix"/*.deb; do
    dpkg -x "$package" "$prefix" && rm "$package" || return
  done
  echo "${wanted[*]}" >"$prefix/.listed"
}

# configure DIR [CMAKE-OPTION...]
configure() {
  local dir=$1
  shift
  cmake -S "$root" -B "$root/$dir" "$@" >/dev/null
}

# build DIR [CMAKE-OPTION...]: only the compiler's complaints are shown.
build() {
  local log=$root/$1/build.log
  say "Building $1/"
  configure "$@" || return
  cmake --build "$root/$1" --parallel "$(nproc)" >"$log" || { cat "$log" >&2; return 1; }
}

# measure MODULE ARGUMENT...: runs a module of bench on a fresh build, in the caller's directory.
measure() {
  if [[ " $* " != *" --help "* && " $* " != *" -h "* ]]; then
    # Measuring needs no root: bench names what it must leave out for want of a program.
    (install_debian build bench && install_conda bench) || say "Going on without those packages"
    build build
  fi
  PYTHONPATH=$root PYTHONSAFEPATH=1 exec "$python" -m "$@"
}
