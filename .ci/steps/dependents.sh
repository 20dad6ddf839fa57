# The library leaves a program free to choose its own `blst` features.
program=(--locked --profile bare --package nicbe-extra --bin dependent --no-default-features)
cargo run "${program[@]}" --features dependent,nicbe/blst
# This one is not run, since the processor may lack ADX. blst's build script makes the refusal.
cargo check "${program[@]}" --features 'dependent,blst?/force-adx'
