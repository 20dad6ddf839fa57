# Clippy finds nothing, on either back end. The firmware, no-std and upgrade steps lint their own.
lint() {
    cargo clippy --locked --workspace --exclude nicbe-firmware --all-targets "$@" -- -D warnings
}
lint --features constant-time,fuzz-targets
lint --features constant-time,dependent,peers "$ALL_FEATURES"
