# The README's test command, and the same on the blst back end.
status=0
cargo test --locked --no-fail-fast || status=1
cargo test --locked --no-fail-fast "$ALL_FEATURES" || status=1
exit "$status"
