# use_rust VERSION [TARGET]: makes `cargo` and `rustc` that release, installing it if need be.
#
# rustup serves if it has the release already. Otherwise conda-forge does where there is micromamba,
# because machines that reach only package registries cannot download through rustup.
use_rust() {
    local version=$1 target=${2:-} prefix=$CARGO_TARGET_DIR/toolchains/rust-$1 rustc
    if ! rustup_has "$version" "$target" && command -v micromamba >/dev/null; then
        if [[ ! -d $prefix/lib/rustlib/$target ]]; then
            micromamba create --yes --quiet --prefix "$prefix" --override-channels \
                --channel conda-forge "rust=$version" ${target:+"rust-std-$target=$version"}
        fi
        rustc=$prefix/bin/rustc
    else
        rustup_has "$version" "$target" || rustup toolchain install "$version" \
            --no-self-update --profile minimal ${target:+--target "$target"}
        rustc=$(rustup which --toolchain "$version" rustc)
    fi
    PATH=$(dirname "$rustc"):$PATH
    export CARGO_TARGET_DIR=$CARGO_TARGET_DIR/rust-$version
    rustc --version | grep -F "rustc $version"
}

rustup_has() {
    local targets
    targets=$(RUSTUP_AUTO_INSTALL=0 rustup target list --installed --toolchain "$1" 2>/dev/null) &&
        [[ $targets == *"$2"* ]]
}
