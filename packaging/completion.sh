# shellcheck shell=bash
# Bash completion for ringtar. It does not need the bash-completion package.

_ringtar() {
  # Each option, and the name of its argument: in brackets if that is optional.
  local -A takes=(
    # @OPTIONS@
  )
  local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD - 1]} argument='' name
  COMPREPLY=()

  # Bash makes three words of --option=value.
  if [[ $word == = && $before == --* ]]; then
    word='' argument=${takes[$before]-}
  elif [[ $before == = && ${COMP_WORDS[COMP_CWORD - 2]} == --* ]]; then
    argument=${takes[${COMP_WORDS[COMP_CWORD - 2]}]-}
  elif [[ $before == -?* ]]; then
    [[ $before == --* ]] || before=-${before: -1}
    argument=${takes[$before]-}
    [[ $argument != \[* ]] || argument=''
  fi

  # An empty reply falls back to file names.
  case $argument in
    '')
      [[ $word == -* ]] || return 0
      for name in "${!takes[@]}"; do
        [[ $name == --* && $name == "$word"* ]] || continue
        [[ ${takes[$name]} != [A-Za-z]* ]] || name+='='
        COMPREPLY+=("$name")
      done
      [[ ${COMPREPLY[*]} != *= ]] || compopt -o nospace 2>/dev/null
      ;;
    *DIR*) compopt +o default -o dirnames 2>/dev/null ;;
    *FILE* | ARCHIVE) ;;
    COMMAND) mapfile -t COMPREPLY < <(compgen -c -- "$word") ;;
    USER) mapfile -t COMPREPLY < <(compgen -u -- "$word") ;;
    GROUP) mapfile -t COMPREPLY < <(compgen -g -- "$word") ;;
    *) compopt +o default 2>/dev/null ;;
  esac
  return 0
}

complete -o default -F _ringtar ringtar ringtar-mpi
