// Prints the bash completion, from the option tables.

import type { Option } from "../src/cli/options/options.ts";
import { COMMON_OPTIONS } from "../src/cli/options/parse_flags.ts";
import { loadCommands, type LoadedCommand } from "./commands.ts";

/** The names of values that are files. */
const FILE_VALUE = /^(FILE|COMMAND|DIR)$/;

/**
 * The words that a command's operands take, from its usage: `run: ["FILE"]`, or for each action of
 * "init DIR | issue DIR NAME", `keys-issue: ["FILE", …]`. FILE stands for any path.
 */
function operandWords(name: string, usage: string): [string, string[]][] {
  const kind = (operand: string): string =>
    /^\[?(FILE|DIR)\]?$/.test(operand) ? "FILE" : operand === "NAME" ? "server bank client" : "";
  const forms = usage.split(" | ").map((form) => form.split(" "));
  if (!/^[a-z]/.test(usage)) return [[name, forms[0].map(kind)]];
  return [
    [name, [forms.map(([action]) => action).join(" ")]],
    ...forms.map((
      [action, ...rest],
    ): [string, string[]] => [`${name}-${action}`, ["", ...rest.map(kind)]]),
  ];
}

/** The arms of the `case` that sets `words` for the operand at a position. */
function operandArms({ name, command }: LoadedCommand): string[] {
  return operandWords(name, command.operands ?? "").flatMap(([key, positions]) =>
    positions.flatMap((words, position) =>
      words ? [`      ${key}:${position}) words="${words}" ;;`] : []
    )
  );
}

/** One arm of the `case` that sets what a command takes. */
function arm({ name, command }: LoadedCommand): string {
  const options = Object.entries<Option>({ ...command.options, ...COMMON_OPTIONS });
  const spellings = (wanted: (option: Option, name: string) => boolean): string =>
    options.filter(([name, option]) => wanted(option, name))
      .flatMap(([name, { short }]) => [`--${name}`, ...short ? [`-${short}`] : []]).join(" ");
  const isFile = ({ value }: Option, name: string): boolean =>
    FILE_VALUE.test(value ?? "") || name.endsWith("-socket");
  return `    ${name})
      flags="${options.map(([name]) => `--${name}`).join(" ")}"
      valued="${spellings(({ value }) => value !== undefined)}"
      files="${spellings(isFile)}" ;;`;
}

const commands = await loadCommands();
const names = commands.map(({ name }) => name).join(" ");
const programs = commands.flatMap(({ program }) => program ?? []).join(" ");
console.log(`# bash completion for osmo-remsim
_osmo_remsim() {
  local word=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD - 1]}
  local command=\${COMP_WORDS[0]##*/} flags valued files words= first=1 operands=() at
  # Bash splits --flag=value in three.
  [[ $word == = ]] && word=
  [[ $previous == = ]] && previous=\${COMP_WORDS[COMP_CWORD - 2]}
  if [[ $command == osmo-remsim-* ]]; then
    command=\${command#osmo-remsim-}
  elif ((COMP_CWORD > 1)); then
    command=\${COMP_WORDS[1]} first=2
  fi
  case $command in
${commands.map(arm).join("\n")}
    osmo-remsim) flags="--help --version" valued= files= ;;
    help) flags= valued= files= ;;
    *) return ;;
  esac
  if [[ -n $previous && " $valued " == *" $previous "* ]]; then
    [[ " $files " == *" $previous "* ]] && words=FILE
  elif [[ $word == -* ]]; then
    words=$flags
  else
    for ((at = first; at < COMP_CWORD; at++)); do
      if [[ " $valued " == *" \${COMP_WORDS[at]} "* ]]; then
        [[ \${COMP_WORDS[++at]} == = ]] && ((at++))
      elif [[ \${COMP_WORDS[at]} != -* ]]; then
        operands+=("\${COMP_WORDS[at]}")
      fi
    done
    case $command\${operands[0]:+-\${operands[0]}}:\${#operands[@]} in
${commands.flatMap(operandArms).join("\n")}
      osmo-remsim:0) words="${names} help" ;;
      help:0) words="${names}" ;;
      *) words=$flags ;;
    esac
  fi
  if [[ $words == FILE ]]; then
    compopt -o filenames 2>/dev/null
    mapfile -t COMPREPLY < <(compgen -f -- "$word")
  else
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
  fi
}
complete -F _osmo_remsim osmo-remsim ${programs}`);
