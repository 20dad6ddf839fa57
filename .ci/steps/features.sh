# The library compiles without a warning under every combination of its features.
# `blst` is left out, since it differs from `blst-native` only in a flag for the C compiler.
# The stores share no code with the others, so each is tried alone. The lints step has them all.
features=$(sed -n '/^\[features\]/,/^\[/s/^\([a-z0-9_-]*\) = .*/\1/p' Cargo.toml |
    grep -vx -e default -e blst -e file -e flash)

combinations=("")
for feature in $features; do
    combinations+=("${combinations[@]/%/ $feature}")
done

for combination in "${combinations[@]}" " file" " flash"; do
    echo "features:${combination:- none}"
    cargo clippy --quiet --package nicbe --no-default-features --features "$combination" -- -D warnings
done
