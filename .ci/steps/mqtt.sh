# The endpoint on a simulated radio, and over a real broker through kills, a restart of the broker, a
# revocation, a newcomer and an upgrade. Each command and file must reach its recipients once, and
# nobody else.
source .ci/toolchain.sh
prefix=$CARGO_TARGET_DIR/tools/mosquitto
PATH=$PATH:$prefix/sbin:$prefix/bin:/usr/sbin
if ! command -v mosquitto >/dev/null && command -v micromamba >/dev/null; then
    micromamba create --yes --quiet --prefix "$prefix" --override-channels \
        --channel conda-forge mosquitto=2
fi
need_program mosquitto mosquitto
need_program mosquitto_pub mosquitto-clients
need_program python3 python3

# It checks its own score.
cargo run --example radio -- --members 12 --frame 51 --loss 0.2 --seed 1

device_lines=$(wc -l <examples/mqtt/device.rs)
cargo build --example mqtt
cp "$CARGO_TARGET_DIR/debug/examples/mqtt" tests/vectors/mqtt/a06cd1b.json "$SCRATCH"
source .ci/processes.sh
cd "$SCRATCH"

# The group that devices and commands belong to.
folder=plant

count() { grep -cE -- "$2" "$1.log" || true; }
logged() { (($(count "$1" "$2") >= ${3:-1})); }
exited() { ! kill -0 "${pids[$1]}" 2>/dev/null; }
broker_settled() { logged broker ' running$' || exited broker; }

# refused PATTERN ARGUMENT...: the example must fail with this message.
refused() {
    local status=0
    timeout 60 ./mqtt "${@:2}" >refused.log 2>&1 || status=$?
    ((status == 1)) && logged refused "$1" || fail "not refused with '$1': ${*:2}"
}

# Fails if the port is taken. Nothing connects to the port until this broker holds it.
start_broker() {
    printf '%s\n' "listener $port 127.0.0.1" 'allow_anonymous true' "user $(id -un)" >broker.conf
    : >broker.log
    start broker mosquitto -c broker.conf
    await broker_settled
    logged broker ' running$' || { stop broker && return 1; }
}

start_device() {
    : >>"$1.log"
    local before
    before=$(count "$1" '^connected')
    start "$1" ./mqtt device "$folder" "$1" "$broker"
    await logged "$1" '^connected' $((before + 1))
}

# begin TEXT RECIPIENTS [FLAG...]: starts to send a command, and notes who must get it.
begin() {
    local name
    for name in $2; do echo "$name $1" >>expected; done
    start sender ./mqtt send "$folder" "$broker" "$1" "${@:3}"
    await logged sender "^sending [0-9]+: \"$1\""
}

finish() {
    await exited sender
    wait "${pids[sender]}" || fail "a command was not confirmed"
    unset "pids[sender]"
}

send() {
    begin "$@"
    finish
}

id_of() { sed -n "s/^sending \([0-9]*\): \"$1\"$/\1/p" sender.log; }
confirmed() { logged sender "^confirmed $(id_of "$1") by $2$"; }

((device_lines <= 60)) || fail "a device has $device_lines lines"

# These ports are below the range that Linux gives to outgoing connections.
for port in $(shuf -i 20000-29999 -n 20); do
    if start_broker; then break; fi
done
[[ -v pids[broker] ]] || fail "the broker did not start"
broker=127.0.0.1:$port

echo "--- commands to everyone and to some"
start provision ./mqtt provision plant --capacity 1024 pump
await test -e plant.staged/lock
stop provision
./mqtt provision plant --capacity 4 pump valve fan
[[ $(echo plant*) == plant ]] || fail "a killed provision left files"
for name in pump valve fan; do start_device "$name"; done
send all "pump valve fan"
send some "pump fan" --to 'Pump, fan'
refused 'in use' device plant pump "$broker"
refused 'not empty' provision plant --capacity 4 pump
refused 'in the group already' add plant pump
refused 'not a device' revoke plant sender

echo "--- kill -9 of a device that misses a command"
stop valve
begin missed "pump valve fan"
await confirmed missed pump
await confirmed missed fan
start_device valve
finish

echo "--- kill -9 of the sender, and of a device whose confirmation is lost"
kill -STOP "${pids[valve]}"
begin orphan "pump valve" --to pump,valve
await confirmed orphan pump
stop sender
kill -CONT "${pids[valve]}"
await logged valve '"orphan"'
stop valve
start_device valve
send resumed fan --to fan

echo "--- kill -9 of a device while commands are on their way"
for round in 1 2 3 4 5; do
    begin "round-$round" "pump valve fan"
    stop pump
    start_device pump
    finish
done

echo "--- a file for some, through kill -9 of a device and of the sender"
head -c 2000000 mqtt >image.bin
cp image.bin original.bin
start sender ./mqtt send-file plant "$broker" image.bin --to pump,valve
await logged sender '^offering'
last_offer() { sed -n 's/^offering \(.*\): "image.bin"$/\1/p' sender.log | tail -n 1; }
file=$(last_offer)
has_begun() { [[ -s plant/devices/$1/parts/$file ]]; }
await has_begun valve
stop valve
has_begun valve || fail "the file had arrived before the kill"
# The sender cannot have finished, and must not need the original.
stop sender
rm image.bin
start_device valve
start sender ./mqtt resume plant "$broker"
finish
for name in pump valve; do
    logged sender "^received $file by $name$" || fail "the sender does not know that $name has the file"
    cmp original.bin "plant/devices/$name/files/$file" || fail "$name has another file"
done
! logged fan "$file" || fail "fan heard of a file that was not for it"
[[ ! -e plant/sender/parts ]] || fail "the sender kept its copy"
refused 'cannot read' send-file plant "$broker" image.bin
refused '1 byte to 16 MiB' send-file plant "$broker" plant/sender/lock

echo "--- a file that times out half way, and goes on when it is offered again"
tail -c 2000000 mqtt >image.bin
has_several_blocks() { [[ $(find plant/devices/valve/parts -type f -size +64k) ]]; }
start sender ./mqtt send-file plant "$broker" image.bin --to valve --timeout 10
await has_several_blocks
stop valve
await logged sender "^not received $(last_offer) by valve: TimedOut"
stop sender
start_device valve
start sender ./mqtt send-file plant "$broker" image.bin --to valve
finish
file=$(last_offer)
cmp image.bin "plant/devices/valve/files/$file" || fail "valve has another file"
# Had the kept bytes been lost, the wrong hash would have led to one more offer, with none kept.
[[ $(grep "^offer $file " valve.log | tail -n 1) == *' bytes, '[1-9]* ]] || fail "the file started again"

echo "--- a long retained publish, which comes again with each connection"
head -c 2000000 /dev/urandom >junk
mosquitto_pub -h 127.0.0.1 -p "$port" -t nicbe/junk -q 1 -r -f junk
stop pump
start_device pump
send undisturbed "pump valve fan"
! grep '^no broker' {pump,valve,fan,sender}.log || fail "a long publish ended a connection"

echo "--- a broker that is slow to answer, and then refuses the subscription"
start grudging python3 -u -c '
import socket, time
server = socket.create_server(("127.0.0.1", 0))
print("port", server.getsockname()[1])
client = server.accept()[0]
client.recv(1024)
time.sleep(3)
client.sendall(bytes([0x20, 2, 0, 0]))
subscribe = client.recv(1024)
client.sendall(bytes([0x90, 3, *subscribe[2:4], 0x80]))
time.sleep(60)'
await logged grudging '^port'
# A newcomer's timers are short, and run out during the handshake.
./mqtt provision other --capacity 2 first
./mqtt add other second
start second ./mqtt device other second "127.0.0.1:$(sed -n 's/^port //p' grudging.log)"
await logged second '^no broker: it refused the subscription'
! logged second '^connected' || fail "a refused subscription counts as connected"
stop second
stop grudging

echo "--- a restart of the broker"
stop broker
for name in pump valve fan; do await logged "$name" '^no broker'; done
begin outage "pump valve fan"
await logged sender '^no broker'
start_broker || fail "the broker did not restart"
finish

echo "--- a revocation, while the revoked device goes on listening"
# A revocation that was killed before it was published is finished by the next command.
cp other/public/directory behind
./mqtt revoke other first
cp behind other/public/directory
refused 'not a device' revoke other first
! cmp -s behind other/public/directory || fail "the revocation is not published"
# The registry's secret is put back from a backup.
cp plant/authority/registry behind
./mqtt revoke plant fan
mv behind plant/authority/registry
refused 'not a device' revoke plant fan
send lockdown "pump valve"
for name in pump valve; do await logged "$name" 'Revoked.*fan'; done
refused 'not a device' send plant "$broker" never --to fan

echo "--- a newcomer"
./mqtt add plant heater
send early "pump valve" --to pump,valve
start_device heater
send welcome "pump valve heater"
send private heater --to heater
for name in pump valve; do await logged "$name" 'Joined.*heater'; done

echo "--- a command that cannot be confirmed"
stop heater
refused '^unconfirmed [0-9]+ by heater' send plant "$broker" late --to heater --timeout 1

for name in pump valve fan; do
    ! exited "$name" || fail "$name stopped by itself"
    stop "$name"
done
[[ -z $(find plant -type f ! -name lock ! -perm 600) ]] || fail "a file's mode is not 600"

# A `maybe` may repeat a command or stand in for it, but only a kill can cause one.
for name in pump valve fan heater; do
    (($(count "$name" '^maybe ') < ${kills[$name]})) || fail "$name has a maybe without a kill"
    sed -n "s/^command /$name /p" "$name.log" | sort >certain
    sed -n "s/^maybe /$name /p" "$name.log" | sort -u | comm -23 - certain | cat - certain
done | sort >delivered
while read -r name text; do
    echo "$name $(id_of "$text") from sender: \"$text\""
done <expected | sort >wanted
diff wanted delivered || fail "the deliveries (>) are not the ones wanted (<)"

# A restart may repeat a confirmation.
sed -n 's/^confirmed \(.*\) by \(.*\)/\2 \1/p' sender.log | sort -u >confirmations
cut -d ' ' -f 1,2 wanted | diff - confirmations || fail "the confirmations (>) are not the ones wanted (<)"
echo "$(wc -l <delivered) deliveries, all confirmed; $(cat ./*.log | grep -c '^maybe ') flagged as maybe"

echo "--- a folder that format 3 stored"
mkdir frozen
cd frozen
ln -s ../mqtt .
(umask 077 && python3 -c '
import json, pathlib
for name, text in json.load(open("../a06cd1b.json")).items():
    path = pathlib.Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes.fromhex(text))')
folder=old
for name in pump valve fan heater; do start_device "$name"; done
send stored "pump valve heater"
await logged pump 'Revoked.*fan'
./mqtt revoke old valve
./mqtt add old boiler
[[ $(echo old/public/*) == old/public/directory && ! -e old/authority/secret ]] || fail "old files are left"
start_device boiler
send adopted "pump heater boiler"
for name in pump valve fan heater boiler; do
    sed -n "s/^command .* from sender: \"\(.*\)\"$/$name \1/p" "$name.log"
done | sort | diff <(sort expected) - || fail "the deliveries (>) are not the ones wanted (<)"

./mqtt add killed boiler
for name in fan heater; do refused 'not a device' revoke killed "$name"; done
./mqtt revoke killed pump
