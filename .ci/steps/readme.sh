# The README's program and the tutorial run in a new project, against the packaged crate and against
# the last commit.

# blocks LANGUAGE FILE: the text of every code block in that language.
blocks() { awk -v fence='```'"$1" '/^```/ { inside = $0 == fence; next } inside' "$2"; }

program=$(awk '/^```/ && inside { exit } inside; /^```rust/ { inside = 1 }' README.md)
if [[ $program != *"fn main"* ]]; then
    echo "the first rust block of README.md is not a complete program" >&2
    exit 1
fi

# The tutorial's steps add up to one program.
tutorial=$(blocks rust docs/tutorial.md)

cargo package --package nicbe --allow-dirty --no-verify --target-dir "$SCRATCH"
mkdir "$SCRATCH/packaged"
tar -xzf "$SCRATCH"/package/nicbe-*.crate -C "$SCRATCH/packaged" --strip-components 1

# run_with NAME ARGUMENTS...: the arguments tell `cargo add` where the crate is.
run_with() (
    cargo new --quiet --vcs none "$SCRATCH/$1"
    cd "$SCRATCH/$1"
    mkdir src/bin
    printf '%s\n' "$program" >src/main.rs
    printf '%s\n' "$tutorial" >src/bin/tutorial.rs
    cargo add nicbe "${@:2}"
    cargo run --bin "$1"
    timeout 600 cargo run --bin tutorial
)

export CARGO_TARGET_DIR=$CARGO_TARGET_DIR/outside
run_with from-package --path "$SCRATCH/packaged"
run_with from-git --git "file://$PWD"
