# Each example checks its own results, and reuses the tests' build. The others run in the
# first-command, mqtt, udp and large-file steps.
cargo run --example no_escrow
cargo run --example lossy_mesh -- --members 12 --loss 0.3 --seed 1
cargo run --example fleet "$ALL_FEATURES" -- --devices 250 --seed 1

# A few points of the paper's sweeps end in their table and three figures. No time is judged.
CRITERION_HOME=$SCRATCH cargo bench --profile dev -- '^(key_regis|leave|encrypt)/10$' | tee "$SCRATCH/report"
grep -q '^| `leave` *| *[0-9]' "$SCRATCH/report"
for curve in keys:KeyRegis updates:Leave encryption:Encrypt; do
    grep -q "^${curve#*:} (default)" "$(grep -Po ": \K.*/${curve%:*}\.svg$" "$SCRATCH/report")"
done

# The comparison's computed month is still what endpoints do.
cargo bench --profile dev --bench day

# Waiting commands slow a server little, and a batch shares its writes. Only ratios are judged.
TMPDIR=$SCRATCH cargo bench --profile dev --bench server
