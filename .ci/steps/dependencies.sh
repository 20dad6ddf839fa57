# Every dependency has an allowed licence and source, and none is banned.
prefix=$CARGO_TARGET_DIR/tools/cargo-deny
PATH=$PATH:$prefix/bin
if ! command -v cargo-deny >/dev/null; then
    if command -v micromamba >/dev/null; then
        micromamba create --yes --quiet --prefix "$prefix" --override-channels \
            --channel conda-forge cargo-deny=0.19
    else
        cargo install --locked --root "$prefix" cargo-deny@0.19.0
    fi
fi

cargo fetch --locked
cargo deny --offline check --config .ci/deny.toml licenses bans
cargo deny --offline --workspace check --config .ci/deny.toml sources
