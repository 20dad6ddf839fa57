# The Python package passes its linters, and installs from its folder, a wheel and a git URL into
# environments outside the checkout. Its stubs match it, and its tests pass.
source .ci/toolchain.sh
need_program python3 python3
python3 -c 'import ensurepip' || need_program ensurepip python3-venv

# Optimising would take minutes, and no time is judged.
unoptimised() {
    CARGO_TARGET_DIR=$CARGO_TARGET_DIR/python CARGO_PROFILE_RELEASE_OPT_LEVEL=0 "$@"
}
export PYTHONDONTWRITEBYTECODE=1 PIP_DISABLE_PIP_VERSION_CHECK=1
root=$PWD

cargo fmt --check --manifest-path python/Cargo.toml
unoptimised cargo clippy --release --locked --all-targets --manifest-path python/Cargo.toml -- -D warnings

# install NAME SOURCE
install() {
    python3 -m venv "$SCRATCH/$1"
    unoptimised "$SCRATCH/$1/bin/pip" install --quiet "$2"
    sed -n '/^```python$/,/^```$/{/^```/!p}' python/README.md | "$SCRATCH/$1/bin/python" | grep 'has it'
}
install folder ./python
unoptimised "$SCRATCH/folder/bin/pip" wheel --quiet --wheel-dir "$SCRATCH" ./python
install wheel "$SCRATCH"/nicbe-*-abi3-*.whl
# The working tree may have changes, so it is committed to a repository of its own.
git=(git --git-dir "$SCRATCH/repository" -c user.name=ci -c user.email=ci@localhost)
git init --quiet --bare "$SCRATCH/repository"
"${git[@]}" --work-tree . add --all
"${git[@]}" --work-tree . commit --quiet --message tree
install git "git+file://$SCRATCH/repository#subdirectory=python"

PATH=$SCRATCH/wheel/bin:$PATH
pip install --quiet mypy==2.5.0 pytest==9.2.0 ruff==0.17.8
ruff check --no-cache --config python/pyproject.toml .
ruff format --no-cache --config python/pyproject.toml --check --exclude '*.md' .
cd "$SCRATCH"
mypy --strict "$root"/python/{package,examples,benches}
python -m mypy.stubtest nicbe
pytest --quiet -p no:cacheprovider "$root/python/tests"
