# A back end and ten devices over UDP on loopback, each side killed twice. Every report and command
# that was saved must be confirmed, and none given twice.
cargo build --example udp
cp "$CARGO_TARGET_DIR/debug/examples/udp" "$SCRATCH"
source .ci/processes.sh
cd "$SCRATCH"

address=127.0.0.1:0
start_side() { start "$1" ./udp "$1" fleet "$address"; }

# Whether all ten devices have confirmed a command since this line of the back end's log.
all_confirm() {
    (($(tail -n "+$1" backend.log | awk '$2 == "confirmed" { print $3 }' | sort -u | wc -l) == 10))
}

# Whether each message in the file `sent` is confirmed.
all_settled() {
    [[ -z $(awk '$2 == "confirmed" { print $1, $3, $4 }' ./*.log | sort -u | comm -13 - sent) ]]
}

./udp provision fleet
start_side backend
await grep -q 'listens on' backend.log
address=$(awk '$2 == "listens" { print $4 }' backend.log)
start_side devices
await all_confirm 1

for victim in backend devices backend devices; do
    stop "$victim"
    # The other side goes on sending meanwhile. Devices come back on new ports.
    sleep 1.5
    from=$(($(wc -l <backend.log) + 1))
    start_side "$victim"
    await all_confirm "$from"
done

awk '$2 == "sent" { print $1, $3, $4 }' ./*.log | sort -u >sent
await all_settled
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
