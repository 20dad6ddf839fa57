# The library builds for bare WebAssembly, with std and without.
source .ci/toolchain.sh
target=wasm32-unknown-unknown
use_rust 1.94.0 "$target"

cargo build --locked --release --target "$target" --features serde
cargo build --locked --release --target "$target" --no-default-features
