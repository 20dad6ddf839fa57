# The frozen vectors pass on the oldest `bls12_381`. A copy keeps the lock file as it is.
cp -r Cargo.toml Cargo.lock README.md src benches docs examples tests "$SCRATCH"
cd "$SCRATCH"
cargo update bls12_381 --precise 0.9.0
# For so few tests, optimising the library takes longer than it saves.
cargo test --locked --config profile.dev.package.nicbe.opt-level=0 --test formats vectors::
