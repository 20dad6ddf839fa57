# The library builds for bare WebAssembly, with std and without, and the vectors pass there.
source .ci/toolchain.sh
need_program node nodejs
target=wasm32-unknown-unknown
use_rust 1.94.0 "$target"

cargo build --locked --package nicbe --profile bare --target "$target" --no-default-features
# For so few tests, full optimisation takes longer than it saves.
export CARGO_PROFILE_RELEASE_OPT_LEVEL=1 CARGO_PROFILE_RELEASE_LTO=off
cargo test --locked --package nicbe --release --target "$target" --features serde --test formats \
    --config "target.$target.runner = 'node .ci/run-wasm.mjs'"
