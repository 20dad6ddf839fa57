# The library compiles on the oldest Rust that Cargo.toml promises.
source .ci/toolchain.sh
version=$(grep -Po '^rust-version = "\K[^"]+' Cargo.toml)
use_rust "$version"

cargo check --locked --package nicbe --profile bare --no-default-features
cargo check --locked --package nicbe --profile bare --all-features
