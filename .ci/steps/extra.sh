# The proof's algebra, the fuzz targets' seeds, and the second implementation against both back ends.

# With the default members selected too, the dependencies keep the features of the tests' build.
cargo_test() { cargo test --locked --no-fail-fast --workspace --exclude nicbe-firmware "$@"; }

status=0
cargo_test --test independent --test proof --test seeds || status=1
cargo_test --test independent "$ALL_FEATURES" || status=1
cargo_test --test seeds "$ALL_FEATURES" saved || status=1
exit "$status"
