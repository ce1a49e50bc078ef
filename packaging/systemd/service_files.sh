#!/bin/sh
# Usage: service-files prepare|copy|watch|remove NAME [OPTION]...
# The units of the server and the bankd run this as root. NAME is the unit's name and its user's.
# That user may not read root's files, so this copies the files that the options name into
# $OSMO_REMSIM_COPIES, where the program looks for any that it cannot open.
#
#   prepare  Before the start: makes the copies, and gives the server its state file.
#   copy     Before a reload: makes them again.
#   watch    After the start: leaves a process behind that keeps them up to date.
#   remove   After the end: removes them.
set -fu
# The mounts with which the generator hides files from the server apply to this command too.
if [ -e /proc/1/ns/mnt ] && [ "$(readlink /proc/self/ns/mnt)" != "$(readlink /proc/1/ns/mnt)" ]; then
  exec nsenter --mount --target 1 env -C "$PWD" "$0" "$@"
fi
action=$1 user=$2 copies=${OSMO_REMSIM_COPIES:?}
shift 2
[ "$action" != remove ] || exec rm -rf "$copies"
umask 077

# Usage: values 'NAME...' WORD...
# Prints the values of these options, a line each. As for the programs, a name may be abbreviated.
values() {
  names=$1 wanted=''
  shift
  for word; do
    [ -z "$wanted" ] || printf '%s\n' "$word"
    wanted=''
    case $word in --?*) ;; *) continue ;; esac
    case " $names" in *" ${word%%=*}"*) ;; *) continue ;; esac
    case $word in *=*) printf '%s\n' "${word#*=}" ;; *) wanted=yes ;; esac
  done
}

# Whether the service's user owns a directory above $1, and so could make the path lead to any file.
is_below_own_directory() {
  above=$(realpath -sm -- "$1")
  while above=${above%/*} && [ -n "$above" ]; do
    [ "$(stat -Lc %U "$above" 2>/dev/null)" != "$user" ] || return 0
  done
  return 1
}

copy_files() {
  install -d -m 755 "${copies%/*}" && install -d -m 750 -g "$user" "$copies" || return
  for file in $files; do
    copy=$copies/$(printf %s "$file" | tr / %)
    if [ ! -f "$file" ]; then
      rm -f "$copy"
    elif is_below_own_directory "$file"; then
      is_below_own_directory "${file%/*}" || chown -h "$user" -- "$file"
    elif ! cmp -s -- "$file" "$copy"; then
      install -m 440 -g "$user" -- "$file" "$copies/.new$$" && mv "$copies/.new$$" "$copy" || return
    fi
  done
}

# The files are polled, which works however they are replaced. One that has changed since the last
# look may be half written, so it waits for the next.
watch_files() {
  seen='' copied=''
  while sleep 1; do
    # shellcheck disable=SC2086
    now=$(stat -Lc '%i %s %z' -- $files 2>&1)
    if [ "$now" = "$seen" ] && [ "$now" != "$copied" ]; then copy_files && copied=$now; fi
    seen=$now
  done
}

# The generator has decided what the server needs for a state file outside its state directory. That
# may be out of date: at boot it runs before most file systems are mounted.
prepare_state_file() {
  fresh=$copies/.generated drop_in=$user.service.d/state-file.conf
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
      echo "<4>The state file shares $directory with other files, so the server may write there;" \
        "give it a directory of its own" ;;
  esac
  return 0
}

# A drop-in may have put options into ExecStart= itself.
# shellcheck disable=SC2046
set -- $(systemctl show --value --property ExecStart "$user.service") "$@"
IFS='
'
files=$(values '--identity --revoked --rest-cert --token-file --borrow-token-file --slots-file' "$@")
# The bankd's default, in its working directory.
if [ "$user" = osmo-remsim-bankd ] && [ -f bankd_pcsc_slots.csv ]; then
  files=$files${IFS}bankd_pcsc_slots.csv
fi

case $action in
  prepare) copy_files && { [ "$user" != osmo-remsim-server ] || prepare_state_file; } ;;
  copy) copy_files ;;
  watch) [ -z "$files" ] || watch_files & ;;
esac
