# The library compiles on the oldest Rust that Cargo.toml promises.
source .ci/toolchain.sh
version=$(grep -Po '^rust-version = "\K[^"]+' Cargo.toml)
use_rust "$version"

# The release profile leaves the macro crates unoptimised, which is quicker for a check.
cargo check --locked --release --no-default-features
cargo check --locked --release --all-features
