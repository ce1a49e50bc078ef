#!/bin/sh
# Usage: check.sh ARCH PROGRAM
# Runs a new executable of either kind under each of its names and through the demo. Of one for
# another architecture it can check only the runtime's ELF header. It says on stderr why it fails.
set -eu
export LC_ALL=C
arch=$1 program=$(realpath "$2")
home=$(mktemp -d "$program.check.XXXXXX")
trap 'rm -rf "$home"' EXIT
trap 'exit 1' HUP INT TERM

fail() {
  echo "The new executable $1" >&2
  exit 1
}

runtime() {
  if [ "$(head -c 2 "$program")" = '#!' ]; then
    # A tar header of 512 bytes comes before the runtime.
    sed '1,/^exit 1$/d' "$program" | gzip -dc | tail -c +513
  else
    cat "$program"
  fi
}

# An ELF file begins with its magic number, and has its machine at offset 18.
case $(runtime 2>/dev/null | od -An -v -tx1 -N20 | tr -d ' \n') in
  7f454c46*3e00) machine=amd64 ;;
  7f454c46*b700) machine=arm64 ;;
  *) machine="an unknown machine" ;;
esac
[ "$machine" = "$arch" ] || fail "is for $machine, not for $arch."

case $(uname -m) in aarch64 | arm64) host=arm64 ;; *) host=amd64 ;; esac
if [ "$arch" != $host ]; then
  # deno compile takes any ELF file for a runtime. Each real one names this variable of Deno's.
  grep -q DENO_TLS_CA_STORE "${DENORT_BIN:-$program}" || [ "$(head -c 2 "$program")" = '#!' ] ||
    fail "does not hold Deno's runtime."
  echo "The executable is for $arch, and cannot run here. Check it on its host with \"osmo-remsim demo\"."
  exit
fi

# Usage: expect PATTERN NAME ARGUMENT...
expect() {
  pattern=$1 name=$2
  shift 2
  ln -sf "$program" "$home/$name"
  if ! (cd "$home" && OSMO_REMSIM_CACHE=$home/cache timeout -k 5 120 "./$name" "$@") \
    </dev/null >"$home/output" 2>&1 || ! grep -q "$pattern" "$home/output"; then
    tail -n 20 "$home/output" >&2
    fail "does not work: \"$name $*\" has failed."
  fi
}

for name in osmo-remsim osmo-remsim-client-st2 osmo-remsim-client-shell osmo-remsim-server osmo-remsim-bankd; do
  expect "^Usage: $name [[C]" $name --help
done
expect '^# ICCID .*authenticated' osmo-remsim demo
