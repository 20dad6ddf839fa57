# The README's first command, as typed.
cargo run --release --example broadcast
