# shellcheck shell=bash
# Bash completion. Commands, options and arguments are read from --help, so they cannot drift from it.

# Prints the candidates for an argument, given its name in the usage line and what has been typed.
_kirkman_argument() {
    case $1 in
    CONFIG)
        local file
        for file in "${KIRKMAN_CONFIG_DIR:-/etc/kirkman}/$2"*.toml; do
            [[ -e $file ]] && basename "$file" .toml
        done
        compgen -f -X '!*.toml' -- "$2"
        compgen -d -- "$2"
        ;;
    FAULT)
        compgen -W 'read-error write-error flush-error corrupt lost-write torn-write delay hang no-space
            throttle clear' -- "$2"
        ;;
    *TASK*) compgen -W "$("${COMP_WORDS[0]}" pause --help | sed -n 's/,\| or\|\.$//g; s/^TASK is//p')" -- "$2" ;;
    *DISK* | *PATH* | *DEVICE*) compgen -f -- "$2" ;;
    esac
}

_kirkman_candidates() {
    local program=${COMP_WORDS[0]} typed=${COMP_WORDS[COMP_CWORD]}
    if ((COMP_CWORD == 1)); then
        compgen -W "--help --version $("$program" --help | sed -n 's/^  \([a-z]\+\) .*/\1/p')" -- "$typed"
        return
    fi

    local help
    help=$("$program" "${COMP_WORDS[1]}" --help 2>/dev/null) || return
    if [[ $typed == -* ]]; then
        compgen -W "$(sed -n 's/^  \(--[a-z-]\+\).*/\1/p' <<<"$help")" -- "$typed"
        return
    fi

    local position=0 i takes_value names
    for ((i = 2; i < COMP_CWORD; i++)); do
        takes_value=$'\n'"  ${COMP_WORDS[i]} [A-Z]"
        if [[ ${COMP_WORDS[i]} != --* ]]; then
            ((position += 1))
        elif [[ $help =~ $takes_value ]]; then
            ((++i < COMP_CWORD)) || return
        fi
    done
    read -ra names < <(sed -n '1s/^Usage: kirkman [a-z]*\(.*\) \[OPTION.*/\1/p' <<<"$help")
    [[ ${names[*]} == *... ]] && ((position >= ${#names[@]})) && position=-1
    _kirkman_argument "${names[position]-}" "$typed"
}

_kirkman() {
    mapfile -t COMPREPLY < <(_kirkman_candidates)
}

complete -o filenames -F _kirkman kirkman
