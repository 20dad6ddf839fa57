# The docs build without a warning, whichever items the features leave in.
export RUSTDOCFLAGS='-D warnings'
cargo doc --no-deps --no-default-features
cargo doc --no-deps --all-features
