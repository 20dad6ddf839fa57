# The library leaves a program free to choose its own `blst` features and `bls12_381` release.
cp Cargo.lock tests/dependent/
manifest=--manifest-path=tests/dependent/Cargo.toml
cargo run "$manifest" --features portable
# This one is not run, since the processor may lack ADX. blst's build script makes the refusal.
cargo clippy "$manifest" --features force-adx -- -D warnings

# The frozen vectors pass on the oldest `bls12_381`. A copy keeps the lock file as it is.
cp -r Cargo.toml Cargo.lock README.md src benches docs examples tests "$SCRATCH"
cd "$SCRATCH"
cargo update bls12_381 --precise 0.9.0
cargo test --locked --test formats vectors::
