# Each example checks its own results, and reuses the tests' build. The others run in the
# first-command, mqtt and large-file steps.
cargo run --example no_escrow
cargo run --example lossy_mesh -- --members 12 --loss 0.3 --seed 1
cargo run --example fleet "$ALL_FEATURES" -- --devices 250 --seed 1
