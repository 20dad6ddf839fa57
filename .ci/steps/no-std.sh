# The library links into, and works in, a program with its own panic handler and allocator.
program=(--locked --profile bare --package nicbe-extra --bin no-std --no-default-features --features no-std)
cargo clippy "${program[@]}" -- -D warnings
cargo run "${program[@]}"
