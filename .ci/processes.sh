# Background processes for a step that runs servers. Each logs to NAME.log in the current folder.
# However the step ends, they are killed. If it fails, the ends of the logs are printed.

# The running processes, and how often each has been killed, by name.
declare -A pids=() kills=()

fail() {
    echo "failed: $*" >&2
    exit 1
}

# start NAME COMMAND...
start() {
    : >>"$1.log"
    "${@:2}" >>"$1.log" 2>&1 &
    pids[$1]=$!
}

stop() {
    { kill -9 "${pids[$1]}" && wait "${pids[$1]}"; } 2>/dev/null || true
    unset "pids[$1]"
    kills[$1]=$((${kills[$1]:-0} + 1))
}

# await COMMAND...: waits until it succeeds, for two minutes at most.
await() {
    local limit=$((SECONDS + 120))
    until "$@"; do
        ((SECONDS < limit)) || fail "timed out: $*"
        sleep 0.05
    done
}

clean_up() {
    local status=$? name
    for name in "${!pids[@]}"; do stop "$name"; done
    ((status == 0)) || tail -n 30 ./*.log
}
trap clean_up EXIT
trap 'exit 1' INT TERM HUP
