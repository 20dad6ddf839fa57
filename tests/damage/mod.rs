//! Input that is cut, changed, too long or from elsewhere is refused, and changes nothing.

mod archive;
mod foreign;
mod kinds;
mod limits;
mod registry;
mod revoked_keys;
mod stored_channels;
mod sweep;
mod transfers;
mod unchanged;
mod version_2;
mod version_3;
