//! How to use the files in `tests/vectors`, for the tests, the damage sweep and the fuzzers.

mod loaders;
pub mod registry;
pub mod saved;
pub mod script;
pub mod transfers;
pub mod version_2;
