# `broadcast` and `files` carry 10 MB at capacity 100, and each back end reads what the other wrote.

# These are the tests' two builds, so nothing is compiled again.
for back_end in pure blst; do
    features=()
    [[ $back_end == pure ]] || features=("$ALL_FEATURES")
    cargo build --example broadcast --example files "${features[@]}"
    mkdir "$SCRATCH/$back_end"
    cp "$CARGO_TARGET_DIR"/debug/examples/{broadcast,files} "$SCRATCH/$back_end"
done

cd "$SCRATCH"
head -c 10000000 /dev/urandom >input

exchange() {
    local one=$1/files other=$2/files dir=$1/state
    echo "--- set up by $1, shared with $2"
    "$1/broadcast" input

    "$one" setup "$dir" --capacity 100
    "$one" register "$dir" alice
    "$other" register "$dir" bob --slot 100
    "$one" register "$dir" carol
    "$one" derive "$dir" alice bob
    "$other" join "$dir" carol
    "$one" seal "$dir" input sealed --to alice,carol
    "$one" pack "$dir" - - --to alice,carol --hour 500000 <input >parcel
    "$other" leave "$dir" alice

    for files in "$one" "$other"; do
        for name in alice carol; do
            "$files" open "$dir" "$name" sealed opened
            cmp input opened
            rm opened
            "$files" unpack "$dir" "$name" parcel - | cmp input -
        done
        "$files" open "$dir" bob sealed opened 2>error && exit 1
        grep 'not a recipient' error
        [[ ! -e opened ]]
    done

    "$one" forget "$dir" carol --before 500000
    "$other" unpack "$dir" carol parcel - | cmp input -
    "$other" forget "$dir" carol --before 500001
    "$one" unpack "$dir" carol parcel opened 2>error && exit 1
    grep 'forgotten' error
    [[ ! -e opened ]]
}

exchange pure blst
exchange blst pure
