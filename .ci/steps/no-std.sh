# The library links into, and works in, a program with its own panic handler and allocator.
cp Cargo.lock tests/no_std/
cd tests/no_std
cargo clippy -- -D warnings
cargo run
