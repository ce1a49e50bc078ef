#!/bin/sh
# Usage: named-files [OPTION]... <TEXT
# Prints the files of settings that a server's or a bankd's options name, a line each. TEXT holds more
# options as a unit or a shell script has them, with quotes, comments and variables.
set -fu

# Prints the words of the text, a line each. Variables come from the environment, or from an
# assignment further up.
words_of_text() {
  tr -d '\000\001\r\\' | tr "'" '"' | LC_ALL=C awk '
    /^[ \t]*#/ { next }
    {
      line = ""
      while (match($0, /\$\{?[A-Za-z_][A-Za-z0-9_]*\}?/)) {
        name = substr($0, RSTART + 1, RLENGTH - 1)
        gsub(/[{}]/, "", name)
        line = line substr($0, 1, RSTART - 1) (name in assigned ? assigned[name] : ENVIRON[name])
        $0 = substr($0, RSTART + RLENGTH)
      }
      $0 = line $0
      # Only quotes around a value keep a word whole. Others may hold a whole command, as for sh -c.
      while (match($0, /--[a-z-]+[= \t]+"[^"]*"/)) {
        option = substr($0, RSTART, RLENGTH - 1)
        value = substr(option, index(option, "\"") + 1)
        gsub(/ /, "\001", value)
        $0 = substr($0, 1, RSTART + index(option, "\"") - 2) value substr($0, RSTART + RLENGTH)
      }
      gsub(/"/, "")
      sub(/^[ \t]*(export[ \t]+)?/, "")
      if (match($0, /^[A-Za-z_][A-Za-z0-9_]*=/)) assigned[substr($0, 1, RLENGTH - 1)] = substr($0, RLENGTH + 1)
      for (i = 1; i <= NF; i++) print $i
    }' | tr '\001' ' '
}

# Prints the values of the options that name such a file. As for the programs, a name may be abbreviated.
values() {
  names=' --identity --revoked --rest-cert --token-file --borrow-token-file --slots-file' wanted=''
  while IFS= read -r word; do
    [ -z "$wanted" ] || printf '%s\n' "$word"
    wanted=''
    case $word in --?*) ;; *) continue ;; esac
    case $names in *" ${word%%=*}"*) ;; *) continue ;; esac
    case $word in *=*) printf '%s\n' "${word#*=}" ;; *) wanted=yes ;; esac
  done
}

{
  words_of_text | values
  printf '%s\n' "$@" | values
} | LC_ALL=C sort -u
