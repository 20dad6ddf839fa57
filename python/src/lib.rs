//! The native half of the Python package. It converts arguments and results, and decides nothing.
//! `package/nicbe/_native.pyi` documents it.

#![forbid(unsafe_code)]

mod convert;
mod endpoint;
mod error;
mod events;
mod files;
mod group;
mod keys;
mod link;
mod member;
mod registry;
mod store;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        convert::user_id,
        endpoint::{Endpoint, MessageId, TransferId},
        group::{Group, Join, Leave},
        keys::{
            Address, Authority, Header, Params, PublicKey, SecretKey, SenderKey, SessionKey,
            StorageKey, globe_setup,
        },
        link::{Config, Link},
        member::{Member, key_derive},
        registry::{Directory, Kit, Registry},
        store::FileStore,
    };
}
