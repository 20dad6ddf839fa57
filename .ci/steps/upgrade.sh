# Today's endpoints work beside those of the last release, and take over from their saved states.
release=ca82c56f3d4ca3af9d11054e28ec9150a14e6959

mkdir -p target/released
git archive "$release" Cargo.toml src | tar -x -C target/released
# Only its library is wanted, and one lock file cannot hold two local packages of one name and version.
sed -i -e '/^\[dev-dependencies\]/,$d' -e 's/^version = .*/version = "0.0.0"/' target/released/Cargo.toml

cp Cargo.lock tests/upgrade/
cd tests/upgrade
export CARGO_TARGET_DIR=$CARGO_TARGET_DIR/outside
cargo test
cargo clippy --all-targets -- -D warnings
