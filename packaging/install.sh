#!/bin/sh
# Usage: install.sh install BUILT_DIR | install.sh uninstall
# Puts the files in place, or takes them away. DENO writes the man page and the completion.
set -eu
umask 022
action=$1 built=${2:-}
here=$(dirname "$0")
DESTDIR=${DESTDIR:-}
PREFIX=${PREFIX-/usr/local}
# Not every shell expands the ~ of PREFIX=~/.local.
case $PREFIX in /*) ;; \~/*) PREFIX=$HOME/${PREFIX#*/} ;; *) PREFIX=$PWD/$PREFIX ;; esac
PREFIX=${PREFIX%/}

# pcscd and polkit look in fixed places, whatever the prefix. Only a private install stays out of them.
case ${DESTDIR:+staged}$PREFIX in
  staged* | /usr | /usr/local) system=yes etc=/etc drivers=/usr/lib/pcsc/drivers share=/usr/share ;;
  *) system='' etc=$PREFIX/etc drivers=$PREFIX/lib/pcsc/drivers share=$PREFIX/share ;;
esac
etc=${SYSCONFDIR:-$etc}
bundle=${DRIVERDIR:-$drivers}/libifd-osmo-remsim-client.bundle
units=${UNITDIR:-$PREFIX/lib/systemd/system}
polkit=$share/polkit-1/rules.d
rules=${UDEVDIR:-$PREFIX/lib/udev/rules.d}
bin=$PREFIX/bin lib=$PREFIX/lib/osmo-remsim man=$PREFIX/share/man/man1 doc=$PREFIX/share/doc/osmo-remsim
completions=$PREFIX/share/bash-completion/completions

# Usage: put MODE PATH COMMAND...
# The file is what COMMAND prints. It is renamed into place, as the old one may be running.
put() {
  mode=$1 path=$DESTDIR$2
  shift 2
  if [ "$action" = uninstall ]; then rm -f "$path" && return; fi
  mkdir -p "${path%/*}"
  "$@" >"$path.new~" || { rm -f "$path.new~" && exit 1; }
  chmod "$mode" "$path.new~"
  mv -f "$path.new~" "$path"
}

# Usage: link TARGET PATH
link() {
  rm -f "$DESTDIR$2"
  [ "$action" = uninstall ] || ln -sr "$DESTDIR$1" "$DESTDIR$2"
}

# Usage: configuration PATH FILE
# What the user has edited is neither overwritten nor removed.
configuration() {
  if [ -h "$DESTDIR$1" ] || { [ -e "$DESTDIR$1" ] && ! relocated "$2" | cmp -s - "$DESTDIR$1"; }; then
    echo "Keeping $DESTDIR$1"
  else
    put 644 "$1" relocated "$2"
  fi
}

# Prints a file with its paths changed to those of this install.
relocated() {
  escape() { printf '%s\n' "$1" | sed 's/[\\&|]/\\&/g'; }
  sed -E -e "s|/etc/osmo-remsim/|$(escape "$etc")/osmo-remsim/|g" \
    -e "s|/usr/lib/pcsc/drivers/[^/]*|$(escape "$bundle")|" \
    -e "s|^(Exec[A-Za-z]*=[+])/usr/lib/osmo-remsim|\\1$(escape "$lib")|" \
    -e "s|^(Exec[A-Za-z]*=)(/usr/bin/)?osmo-remsim|\\1$(escape "$bin")/osmo-remsim|" "$1"
}

generate() { "$DENO" run --quiet --allow-all --no-check "$here/$1"; }

launcher() {
  echo '#!/bin/sh'
  (cd "$here/launcher" && cat start.sh cache.sh installed.sh) |
    sed "s|@FLAGS@|$(sed '/^#/d' "$here/../src/runtime/flags.txt" | tr '\n' ' ')|"
}

# The self-unpacking executable is installed unpacked, once for all users.
if [ "$action" = uninstall ]; then
  rm -rf "$DESTDIR$lib" "$DESTDIR$bin/osmo-remsim"
elif [ "$(head -c 2 "$built/osmo-remsim")" = '#!' ]; then
  unpacked=$(mktemp -d)
  trap 'rm -rf "$unpacked"' EXIT
  LC_ALL=C sed '1,/^exit 1$/d' "$built/osmo-remsim" | tar -C "$unpacked" -xzf -
  put 755 "$lib/deno" cat "$unpacked"/deno-*
  for file in "$unpacked"/osmo-remsim-*/*; do put 644 "$lib/${file##*/}" cat "$file"; done
  for name in '' -client-st2 -client-shell -server -bankd; do link "$lib/deno" "$lib/osmo-remsim$name"; done
  put 755 "$bin/osmo-remsim" launcher
else
  put 755 "$bin/osmo-remsim" cat "$built/osmo-remsim"
fi
put 644 "$man/osmo-remsim.1" generate man_page.ts
put 644 "$completions/osmo-remsim" generate completion.ts
for name in client-st2 client-shell server bankd; do
  link "$bin/osmo-remsim" "$bin/osmo-remsim-$name"
  link "$man/osmo-remsim.1" "$man/osmo-remsim-$name.1"
  link "$completions/osmo-remsim" "$completions/osmo-remsim-$name"
done

put 644 "$bundle/Contents/Linux/libifd_remsim_client.so" cat "$built/libifd_remsim_client.so"
link "$bin/osmo-remsim" "$bundle/Contents/Linux/osmo-remsim"

for file in "$here"/systemd/*.service "$here"/pcsc/*.service "$here"/pcsc/*.socket; do
  put 644 "$units/${file##*/}" relocated "$file"
done
put 755 "$PREFIX/lib/systemd/system-generators/osmo-remsim-generator" relocated "$here/systemd/generator.sh"
put 755 "$PREFIX/lib/systemd/system-generators/osmo-remsim-files-generator" cat "$here/systemd/files_generator.sh"
put 755 "$lib/service-files" cat "$here/systemd/service_files.sh"
put 755 "$lib/named-files" cat "$here/systemd/named_files.sh"
put 644 "$PREFIX/lib/sysusers.d/osmo-remsim.conf" cat "$here/systemd/sysusers.conf"
put 644 "$PREFIX/lib/tmpfiles.d/osmo-remsim.conf" cat "$here/systemd/tmpfiles.conf"
put 644 "$polkit/60-osmo-remsim-bankd.rules" cat "$here/60-osmo-remsim-bankd.rules"
put 644 "$rules/60-osmo-remsim.rules" cat "$here/60-osmo-remsim.rules"

for file in osmo-remsim.toml server.env bankd.env bankd_pcsc_slots.csv; do
  configuration "$etc/osmo-remsim/$file" "$here/examples/$file"
done
configuration "$etc/reader.conf.d/osmo-remsim-client" "$here/pcsc/reader.conf"

put 644 "$doc/copyright" cat "$here/debian/copyright"
for file in "$here"/examples/* "$here/pcsc/reader.conf"; do
  put 644 "$doc/examples/${file##*/}" relocated "$file"
done
for file in "$here"/../docs/*.*; do put 644 "$doc/${file##*/}" cat "$file"; done

if [ "$action" = uninstall ]; then
  for dir in "$bundle/Contents/Linux" "$bundle/Contents" "$bundle" "$doc/examples" "$doc" "$etc/osmo-remsim"; do
    rmdir "$DESTDIR$dir" 2>/dev/null || :
  done
elif [ -z "$DESTDIR" ]; then
  echo "Installed $bin/osmo-remsim."
  [ -z "$system" ] ||
    echo "For the services, run: systemd-sysusers && systemd-tmpfiles --create osmo-remsim.conf &&" \
      "systemctl daemon-reload && udevadm control --reload"
fi
