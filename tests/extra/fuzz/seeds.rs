//! Each fuzz target runs its seeds, with no fuzzer.

macro_rules! replay {
    ($($target:ident),*) => {$(
        #[test]
        fn $target() {
            let seeds = nicbe_fuzz::$target::seeds();
            assert!(!seeds.is_empty());
            seeds.iter().for_each(|seed| nicbe_fuzz::$target::run(seed));
        }
    )*};
}

replay!(announcements, decode, endpoint, open, parcels, saved, transfers);
