//! The paper's six algorithms, one to a module, each with its equations.

pub(crate) mod decrypt;
pub(crate) mod encrypt;
pub(crate) mod globe_setup;
pub(crate) mod key_derive;
mod key_regis;
pub(crate) mod key_update;
