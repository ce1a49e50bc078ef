#!/bin/sh
# osmo-remsim-generator: systemd runs this at boot and at each daemon-reload; see
# systemd.generator(7). The server's unit may write only to its state directory. If the server's
# options name a --state-file elsewhere, this opens that file's directory to it as well. The X- keys
# in the drop-in are for service-files, which runs before the server.
unit=osmo-remsim-server.service
own_settings=$(grep -hs '' /etc/systemd/system/$unit /etc/systemd/system/$unit.d/*.conf)
user=$(printf '%s\n' "$own_settings" | sed -n 's/^User=//p' | tail -n 1)
user=${user:-osmo-remsim-server}
named=$(
  grep -hsv '^[[:space:]]*[#;]' /etc/osmo-remsim/server.env /etc/default/osmo-remsim-server \
    /etc/systemd/system/$unit.d/*.conf |
    sed -nE "s/.*--state(-file)?[= ]+[\"']?([^[:space:]\"']+).*/\2/p" | tail -n 1
)
[ -n "$named" ] || exit 0
output=$(realpath -m -- "$1") prefix=$(realpath -m -- "${0%/*}/../../..")
# The server runs in /. It replaces the file that a link points to, but must not choose that itself.
cd / && named=$(realpath -sm -- "$named") && file=$(realpath -m -- "$named") || exit 0
for path in "$named" "${named%/*}"; do
  [ ! -h "$path" ] || [ "$(stat -c %U "$path")" != "$user" ] || exit 0
done
directory=$(dirname "$file") name=${file##*/}
[ "$directory" != /var/lib/osmo-remsim-server ] || exit 0

# What the server needs of the directories that hide_the_rest() empties.
needed="/etc/group /etc/hosts /etc/ld.so.cache /etc/localtime /etc/nsswitch.conf /etc/passwd
  /etc/resolv.conf /run/osmo-remsim-copies /run/systemd/notify"
case $prefix in / | /usr | /usr/local) ;; *) needed="$needed $prefix/bin $prefix/lib/osmo-remsim" ;; esac
# The administrator's own start script, and the shell script that it may name.
for word in $(printf '%s\n' "$own_settings" | sed -nE 's/^Exec[A-Za-z]*=[-@:]*//p' |
  awk '{ print $1 } $2 ~ /\.sh$/ { print $2 }' | grep -x '/[A-Za-z0-9/._+-]*'); do
  needed="$needed $word"
done

# Usage: entries FIND_TEST...
entries() {
  find "$directory" -mindepth 1 -maxdepth 1 "$@" 2>/dev/null
}

# Whether the directory can be made the server's own.
is_dedicated() {
  case $directory in /*/*) ;; *) return 1 ;; esac
  case $(stat -fc %T "$directory" 2>/dev/null) in msdos | exfat | fuseblk) return 1 ;; esac
  case $(stat -c %U "$directory" 2>/dev/null) in
    "$user") ;;
    # The server's files all begin with the state file's name.
    root | '') [ -z "$(entries ! -name "$name*" ! -name lost+found)" ] ;;
    *) return 1 ;;
  esac
}

# Whether every user may pass through the directories above it.
is_reachable() {
  above=$directory
  while above=${above%/*} && [ -n "$above" ]; do
    [ -z "$(find "$above" -maxdepth 0 ! -perm -o+x 2>/dev/null)" ] || return 1
  done
}

# Leaves the server a file system with the programs, the state file and little else.
hide_the_rest() {
  echo ProtectHome=no
  for top in /* /usr/* /usr/local/*; do
    case $top in /dev | /proc | /sys | /tmp | /usr | /usr/local | *[!/a-z0-9_-]*) continue ;; esac
    case $top in */bin | */sbin | */lib* | /usr*/share) continue ;; esac
    # A link to the state file must stay in sight.
    [ "$named" = "$file" ] || [ "${named#"$top"/}" = "$named" ] || continue
    [ -h "$top" ] || [ ! -d "$top" ] || [ "$top" = "$directory" ] || echo "TemporaryFileSystem=$top:ro"
  done
  for path in $needed; do echo "BindReadOnlyPaths=-$path"; done
  if [ "$directory" = / ]; then
    echo ProtectSystem=yes
    set -- -type f
  else
    echo "BindPaths=-$directory"
  fi
  # A unit can hold only UTF-8, and a name with a line break could pass for settings.
  LC_ALL=C entries "$@" ! -type l ! -name '*[[:cntrl:]]*' ! -name "$name" ! -name "$name.tmp" \
    ! -name "$name.db" ! -name "$name.db-journal" ! \( -name "$name*" -user "$user" \) -print |
    iconv -c -f UTF-8 -t UTF-8 | LC_ALL=C sort |
    while IFS= read -r path; do
      case " $needed /var/lib " in *" $path"[[:space:]/]*) ;; *) printf '%s\n' "$path" ;; esac
    done | sed 's/["\\]/\\&/g; s/.*/InaccessiblePaths="-&"/'
}

settings() {
  echo "ReadWritePaths=-$directory"
  case $directory/ in
    /tmp/* | /var/tmp/*) echo PrivateTmp=no ;;
  esac
  if [ "$directory" = /tmp ] || [ "$directory" = /var/tmp ]; then
    : # Everybody may write there.
  elif is_dedicated; then
    echo X-OwnDirectory=yes
    is_reachable || hide_the_rest
  else
    echo "# The directory is not the server's own, so it needs this to replace its file there."
    echo AmbientCapabilities=CAP_DAC_OVERRIDE
    echo CapabilityBoundingSet=CAP_DAC_OVERRIDE
    hide_the_rest
  fi
}

mkdir -p "$output/$unit.d"
{
  echo "# Written by osmo-remsim-generator"
  echo "[Service]"
  echo "X-StateFile=$file"
  settings | sed 's/%/%%/g'
} >"$output/$unit.d/state-file.conf"
