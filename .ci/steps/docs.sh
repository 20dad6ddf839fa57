# The docs build without a warning, whichever items the features leave in.
export RUSTDOCFLAGS='-D warnings'
cargo doc --package nicbe --no-deps --no-default-features
cargo doc --package nicbe --no-deps --all-features
