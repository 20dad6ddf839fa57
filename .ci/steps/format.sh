# Every package is formatted. `tests/upgrade` loads only in its own step, so its file is named.
cargo fmt --check --all
rustfmt --check --edition 2024 tests/upgrade/upgrade.rs
