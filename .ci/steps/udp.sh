# A back end and ten devices over UDP on loopback, each side killed twice. Every report and command
# that was saved must be confirmed, and none given twice.
cargo build --example udp
cp "$CARGO_TARGET_DIR/debug/examples/udp" "$SCRATCH"
cd "$SCRATCH"

declare -A pids=()
address=127.0.0.1:0

start() {
    ./udp "$1" fleet "$address" >>"$1.log" 2>&1 &
    pids[$1]=$!
}

stop() {
    { kill -9 "${pids[$1]}" && wait "${pids[$1]}"; } 2>/dev/null || true
    unset "pids[$1]"
}

clean_up() {
    local status=$? name
    for name in "${!pids[@]}"; do stop "$name"; done
    ((status == 0)) || tail -n 30 ./*.log
}
trap clean_up EXIT
trap 'exit 1' INT TERM HUP

# wait_for WHAT COMMAND...
wait_for() {
    local end=$((SECONDS + 120))
    until "${@:2}"; do
        ((SECONDS < end)) || { echo "failed: $1" >&2 && exit 1; }
        sleep 0.1
    done
}

# Whether all ten devices have confirmed a command since this line of the back end's log.
all_confirm() {
    (($(tail -n "+$1" backend.log | awk '$2 == "confirmed" { print $3 }' | sort -u | wc -l) == 10))
}

# Whether each message in the file `sent` is confirmed.
all_settled() {
    [[ -z $(awk '$2 == "confirmed" { print $1, $3, $4 }' ./*.log | sort -u | comm -13 - sent) ]]
}

./udp provision fleet
: >backend.log
start backend
wait_for "the back end listens" grep -q 'listens on' backend.log
address=$(awk '$2 == "listens" { print $4 }' backend.log)
start devices
wait_for "every device confirms a command" all_confirm 1

for victim in backend devices backend devices; do
    stop "$victim"
    # The other side goes on sending meanwhile. Devices come back on new ports.
    sleep 1.5
    from=$(($(wc -l <backend.log) + 1))
    start "$victim"
    wait_for "every device confirms a command after a kill of $victim" all_confirm "$from"
done

awk '$2 == "sent" { print $1, $3, $4 }' ./*.log | sort -u >sent
wait_for "every message that was saved is confirmed" all_settled
stop devices
stop backend

awk '
    $2 == "got" && given[$3, $1, $4]++ { print "given twice:", $0; failed = 1 }
    $2 == "maybe" { given[$3, $1, $4]++ }
    $2 == "confirmed" { confirmed[$1, $3, $4] = $0 }
    $2 == "unconfirmed" || $1 == "udp:" { print; failed = 1 }
    END {
        for (it in confirmed) if (!(it in given)) { print "never given:", confirmed[it]; failed = 1 }
        exit failed
    }' ./*.log
[[ ! -e fleet/device1/key ]]
echo "$(wc -l <sent) messages, each given once and confirmed"
