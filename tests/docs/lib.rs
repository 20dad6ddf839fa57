//! Every Rust block of the README and of `docs/`, as a doctest. `build.rs` finds the pages.

#![cfg(doctest)]

include!(concat!(env!("OUT_DIR"), "/pages.rs"));
