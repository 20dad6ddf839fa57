# Each firmware builds for a Cortex-M4, checks its own results under QEMU, and prints what it used.
source .ci/toolchain.sh
need_program qemu-system-arm qemu-system-arm
use_rust 1.94.0 src

# conda-forge has no standard library for this target, so it is built from source.
export RUSTC_BOOTSTRAP=1 CARGO_UNSTABLE_BUILD_STD=core,alloc

cd examples/firmware
for source in src/bin/*.rs; do
    name=$(basename "$source" .rs)
    cargo build --locked --release --bin "$name"
    # A firmware that faults spins for ever.
    timeout 300 cargo run --quiet --release --bin "$name"
done
cargo clippy --release -- -D warnings
