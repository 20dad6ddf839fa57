//! The paper's six algorithms, one to a module, each with its equations as functions of plain
//! values. The types that hold state call them.

pub(crate) mod dated;
pub(crate) mod decrypt;
pub(crate) mod encrypt;
pub(crate) mod globe_setup;
pub(crate) mod key_derive;
pub(crate) mod key_regis;
pub(crate) mod key_update;
pub(crate) mod strict;

pub(crate) use encrypt::Session;
pub use encrypt::{Header, SessionKey};
pub(crate) use globe_setup::FreshRows;
pub(crate) use key_regis::{FreshKey, GeneratorTables};
