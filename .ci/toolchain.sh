# use_rust VERSION [PART]: makes `cargo` and `rustc` that release, installing it if need be.
# PART is a target, or `src` for the source of the standard library.
#
# rustup serves if it has the release already. Otherwise conda-forge does where there is micromamba,
# because machines that reach only package registries cannot download through rustup.
use_rust() {
    local version=$1 part=${2:-} prefix=$CARGO_TARGET_DIR/toolchains/rust-$1 rustc
    local component=${part:+rust-std-$part} action=create
    [[ $part != src ]] || component=rust-src
    if ! rustup_has "$version" "$component" && command -v micromamba >/dev/null; then
        if [[ ! -d $prefix/lib/rustlib/$part ]]; then
            [[ ! -d $prefix/conda-meta ]] || action=install
            micromamba "$action" --yes --quiet --prefix "$prefix" --override-channels \
                --channel conda-forge "rust=$version" ${component:+"$component=$version"}
        fi
        rustc=$prefix/bin/rustc
    else
        rustup_has "$version" "$component" || rustup toolchain install "$version" --no-self-update \
            --profile minimal --component "clippy${component:+,$component}"
        rustc=$(rustup which --toolchain "$version" rustc)
    fi
    PATH=$(dirname "$rustc"):$PATH
    export CARGO_TARGET_DIR=$CARGO_TARGET_DIR/rust-$version
    rustc --version | grep -F "rustc $version"
}

rustup_has() {
    local components
    components=$(RUSTUP_AUTO_INSTALL=0 rustup component list --installed --toolchain "$1" 2>/dev/null) &&
        [[ $components == *"$2"* ]]
}

# need_program PROGRAM PACKAGE: installs the Debian package if the program is missing.
need_program() {
    command -v "$1" >/dev/null && return
    # Steps run side by side, and apt-get gives up if another holds its lock.
    local apt=(flock /var/lib/apt env DEBIAN_FRONTEND=noninteractive apt-get --quiet --yes)
    ((EUID == 0)) || apt=(sudo "${apt[@]}")
    "${apt[@]}" update
    "${apt[@]}" install --no-install-recommends "$2"
}
