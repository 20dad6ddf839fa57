//! Who may join a closed group, and who may sign for it.

mod authority;
mod failures;
mod obeying;
mod renewals;
mod restoring;
mod revoked_keys;
mod routes;
mod senders;
mod standing;
