#!/bin/sh
# Usage: service-files prepare|copy|watch|remove NAME [OPTION]...
# The units of the server and the bankd run this as root. NAME is the unit's name. Its user may not
# read root's files, so this copies the files that the options name into $OSMO_REMSIM_COPIES, where
# the program looks for any that it cannot open; see src/text/file_copies.ts.
#
#   prepare  Before the start: makes the copies, and gives the server its state file.
#   copy     Before a reload: makes them again.
#   watch    After the start: leaves a process behind that keeps them up to date.
#   remove   After the end: removes them.
set -fu
# "systemctl kill" sends these to every process of the unit, and they are meant for the program.
trap '' HUP USR1 USR2
# The mounts with which the generator hides files from the server apply to this command too.
if [ -e /proc/1/ns/mnt ] && [ "$(readlink /proc/self/ns/mnt)" != "$(readlink /proc/1/ns/mnt)" ]; then
  exec nsenter --mount --target 1 env -C "$PWD" "$0" "$@"
fi
action=$1 unit=$2.service copies=${OSMO_REMSIM_COPIES:?}
shift 2
[ "$action" != remove ] || exec rm -rf "$copies"
umask 077
user=$(systemctl show --value --property User "$unit")
user=$(id -un -- "${user:-root}") || exit
groups=" $(id -Gn -- "$user") $(systemctl show --value -p Group -p SupplementaryGroups "$unit" | xargs) "

# Prints the directories and links on the way to $1, and the file itself, as "MODE OWNER ...".
path_steps() {
  case $1 in /*) namei -l -- "$1" ;; *) namei -l -- "$PWD/$1" ;; esac 2>/dev/null
}

# Whether the service's user may be able to change where the path $1 leads.
user_can_redirect() {
  [ "$user" != root ] && path_steps "$1" | awk -v user="$user" -v groups="$groups" '
    /^d/ && ($2 == user || /^d.......w/ || (/^d....w/ && index(groups, " " $3 " "))) { found = 1 }
    END { exit !found }'
}

# A running service could make such a path lead to any file of root's. So before it starts, this notes
# where each path leads, unless that is through a link which the service has left behind.
pin_paths() {
  for file in $files; do
    [ "$user" != root ] && path_steps "$file" | grep -q "^l[^ ]* *$user " && continue
    printf '%s -> %s\n' "$file" "$(realpath -m -- "$file")"
  done >"$copies/.pinned"
}

# Prints the real path of $1, if that is a file which the administrator has chosen.
source_of() {
  real=$(realpath -e -- "$1" 2>/dev/null) && [ -f "$real" ] || return
  ! user_can_redirect "$1" || grep -qFx -- "$1 -> $real" "$copies/.pinned" || return
  printf '%s\n' "$real"
}

# Prints the file with the real path $1. It follows no link, even one that has only just been put there.
read_source() (
  cd -P -- "${1%/*}/" && [ "${PWD%/}" = "${1%/*}" ] &&
    dd if="./${1##*/}" iflag=nofollow,nonblock bs=1M count=2 status=none
)

copy_files() {
  for file in $files; do
    copy=$copies/$(printf %s "$file" | tr / %) new=$copies/.new$$
    if ! source=$(source_of "$file"); then
      rm -f "$copy"
    elif ! read_source "$source" >"$new"; then
      # The program will say that it cannot read the file.
      rm -f "$new" "$copy"
    elif cmp -s "$new" "$copy"; then
      rm "$new"
    else
      chown "$user" "$new" && chmod 400 "$new" && mv "$new" "$copy" || return
    fi
  done
}

# The files are polled, which works however they are replaced. One that has changed since the last
# look may be half written, so it waits for the next.
watch_files() {
  seen='' copied='' round=0
  while :; do
    # shellcheck disable=SC2086
    now=$(stat -Lc '%i %s %z' -- $files 2>&1)
    if [ "$now" = "$seen" ] && [ "$now" != "$copied" ]; then copy_files && copied=$now; fi
    seen=$now
    # The count is written over in place, so that the program never finds the file empty.
    [ "$now" != "$copied" ] || { round=$((round + 1)) && echo $round 1<>"$copies/.round"; }
    sleep 1
  done
}

# The generator has decided what the server needs for a state file outside its state directory. That
# may be out of date: at boot it runs before most file systems are mounted.
prepare_state_file() {
  fresh=$copies/.generated drop_in=$unit.d/state-file.conf
  mkdir "$fresh" && "${0%/*}/../systemd/system-generators/osmo-remsim-generator" "$fresh"
  plan=$(cat "$fresh/$drop_in" 2>/dev/null)
  rm -r "$fresh"
  [ "$plan" = "$(cat "/run/systemd/generator/$drop_in" 2>/dev/null)" ] || systemctl daemon-reload
  state=$(printf '%s\n' "$plan" | sed -n 's/^X-StateFile=//p')
  [ -n "$state" ] || return 0
  directory=$(dirname "$state") name=${state##*/}
  find "$directory" -maxdepth 1 -type f -links 1 \( -name "$name" -o -name "$name.db" \
    -o -name "$name.db-journal" \) -exec chown -h "$user:" {} +
  case $plan in
    *X-OwnDirectory=yes*) chown -h "$user:" "$directory" ;;
    *CAP_DAC_OVERRIDE*)
      echo "<4>The state file shares $directory with other files, so the server may write there," \
        "and read any file that is put there or replaced while it runs; give it a directory of its own" ;;
  esac
  return 0
}

prepare() {
  install -d -m 755 "${copies%/*}" && install -d -m 711 "$copies" && pin_paths && copy_files || return
  [ -z "$files" ] || { echo 0 >"$copies/.round" && chmod 644 "$copies/.round"; } || return
  [ "$unit" != osmo-remsim-server.service ] || prepare_state_file
}

# A drop-in may have put options into ExecStart= itself, or into a script that it starts.
command_text() {
  command=$(systemctl show --value --property ExecStart "$unit")
  printf '%s\n' "$command"
  # That has lost the quotes around a path with spaces.
  systemctl cat "$unit" | awk '/^ExecStart *=/ || continues { print; continues = /\\$/ }'
  for word in $command; do
    case $word in argv*=/*) word=${word#*=} ;; /*.sh) ;; *) continue ;; esac
    if [ -f "$word" ] && [ "$(head -c 2 "$word" | tr -d '\000')" = '#!' ] && ! user_can_redirect "$word" &&
      [ -z "$(find -L "$word" ! -user root)" ]; then head -c 65536 "$word" && echo; fi
  done
}

files=$(command_text | "${0%/*}/named-files" "$@")
IFS='
'
# The bankd's default, in its working directory.
if [ "$unit" = osmo-remsim-bankd.service ] && [ -f bankd_pcsc_slots.csv ]; then
  files=$files${IFS}bankd_pcsc_slots.csv
fi

case $action in
  prepare) prepare ;;
  copy) copy_files ;;
  watch) [ -z "$files" ] || watch_files & ;;
esac
