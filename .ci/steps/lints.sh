# Clippy finds nothing, on either back end. The no-std step lints its own package.
cargo clippy --all-targets -- -D warnings
cargo clippy --all-targets --all-features -- -D warnings

for package in tests/constant_time tests/fuzz benches/figures benches/peers; do
    cargo clippy --all-targets --manifest-path "$package/Cargo.toml" -- -D warnings
done
