# Every package is formatted.
cargo fmt --check --all
