# The released API and vector files are unchanged. The tests step has the rest, in tests/released/.
sha256sum --check --quiet .ci/release/vectors.sha256

command -v python3 >/dev/null || {
    prefix=$CARGO_TARGET_DIR/tools/python
    PATH=$PATH:$prefix/bin
    [[ -d $prefix ]] || micromamba create --yes --quiet --prefix "$prefix" --override-channels \
        --channel conda-forge python
}

RUSTDOC=$PWD/.ci/release/rustdoc cargo doc --locked --package nicbe --lib --no-deps --features serde
python3 .ci/release/api.py check "$CARGO_TARGET_DIR/doc/nicbe.json" .ci/release/api.txt
