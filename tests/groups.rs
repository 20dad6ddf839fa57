//! Groups whose members learn of changes over a network, and the parcels sent to them.

mod admission;
mod files;
mod heap;
mod net;
mod parcels;
mod registry;

use nicbe_testkit as support;
