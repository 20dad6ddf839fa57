# The README's program runs in a new project, against the packaged crate and against the last commit.
program=$(awk '/^```/ && inside { exit } inside; /^```rust/ { inside = 1 }' README.md)
if [[ $program != *"fn main"* ]]; then
    echo "the first rust block of README.md is not a complete program" >&2
    exit 1
fi

cargo package --allow-dirty --no-verify --target-dir "$SCRATCH"
mkdir "$SCRATCH/packaged"
tar -xzf "$SCRATCH"/package/nicbe-*.crate -C "$SCRATCH/packaged" --strip-components 1

# run_with NAME ARGUMENTS...: the arguments tell `cargo add` where the crate is.
run_with() (
    cargo new --quiet --vcs none "$SCRATCH/$1"
    cd "$SCRATCH/$1"
    printf '%s\n' "$program" >src/main.rs
    cargo add nicbe "${@:2}"
    cargo run
)

run_with from-package --path "$SCRATCH/packaged"
run_with from-git --git "file://$PWD"
