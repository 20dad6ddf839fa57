# Clippy finds nothing, on either back end. The firmware and no-std steps lint their own.
lint() {
    cargo clippy --locked --workspace --exclude nicbe-firmware "$@" -- -D warnings
}
lint --all-targets --features constant-time,fuzz-targets
lint --all-targets --features constant-time,dependent,peers "$ALL_FEATURES"
# `--all-targets` leaves out the benchmarks that run only when they are named.
lint --bench '*' --features constant-time,dependent,peers "$ALL_FEATURES"
