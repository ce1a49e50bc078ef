// Prints the bash completion, from the option tables.

import type { Option } from "../src/cli/options/options.ts";
import { COMMON_OPTIONS } from "../src/cli/options/parse_flags.ts";
import { loadCommands, type LoadedCommand } from "./commands.ts";

/** The names of values that are files. */
const FILE_VALUE = /^(FILE|COMMAND|DIR)$/;

/** One arm of the `case` that sets what a command takes. */
function arm({ name, command }: LoadedCommand): string {
  const options = Object.entries<Option>({ ...command.options, ...COMMON_OPTIONS });
  const spellings = (wanted: (option: Option, name: string) => boolean): string =>
    options.filter(([name, option]) => wanted(option, name))
      .flatMap(([name, { short }]) => [`--${name}`, ...short ? [`-${short}`] : []]).join(" ");
  const isFile = ({ value }: Option, name: string): boolean =>
    FILE_VALUE.test(value ?? "") || name.endsWith("-socket");
  const operands = command.operands ?? "";
  const actions = operands.match(/\b[a-z]+\b/g) ?? [];
  return `    ${name})
      flags="${options.map(([name]) => `--${name}`).join(" ")}"
      valued="${spellings(({ value }) => value !== undefined)}"
      files="${spellings(isFile)}"
      operands="${operands === "FILE" ? operands : actions.join(" ")}" ;;`;
}

const commands = await loadCommands();
const names = commands.map(({ name }) => name).join(" ");
const programs = commands.flatMap(({ program }) => program ?? []).join(" ");
console.log(`# bash completion for osmo-remsim
_osmo_remsim() {
  local word=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD - 1]}
  local command=\${COMP_WORDS[0]##*/} flags valued files operands words=
  # Bash splits --flag=value in three.
  [[ $word == = ]] && word=
  [[ $previous == = ]] && previous=\${COMP_WORDS[COMP_CWORD - 2]}
  if [[ $command == osmo-remsim-* ]]; then
    command=\${command#osmo-remsim-}
  elif ((COMP_CWORD > 1)); then
    command=\${COMP_WORDS[1]}
  fi
  case $command in
${commands.map(arm).join("\n")}
    osmo-remsim) flags="--help --version" valued= files= operands="${names} help" ;;
    help) flags= valued= files= operands="${names}" ;;
    *) return ;;
  esac
  if [[ -n $previous && " $valued " == *" $previous "* ]]; then
    [[ " $files " == *" $previous "* ]] && words=FILE
  elif [[ $word == -* || -z $operands ]]; then
    words=$flags
  else
    words=$operands
  fi
  if [[ $words == FILE ]]; then
    compopt -o filenames 2>/dev/null
    mapfile -t COMPREPLY < <(compgen -f -- "$word")
  else
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
  fi
}
complete -F _osmo_remsim osmo-remsim ${programs}`);
