# The library compiles without a warning under every combination of its features.
features=$(sed -n '/^\[features\]/,/^\[/s/^\([a-z0-9_-]*\) = .*/\1/p' Cargo.toml | grep -vx default)

combinations=("")
for feature in $features; do
    combinations+=("${combinations[@]/%/ $feature}")
done

for combination in "${combinations[@]}"; do
    echo "features:${combination:- none}"
    cargo clippy --quiet --no-default-features --features "$combination" -- -D warnings
done
