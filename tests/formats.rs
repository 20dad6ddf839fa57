//! What was released still holds, and what is damaged is refused.

mod vectors;

// Only the vectors run as WebAssembly.
#[cfg(not(target_family = "wasm"))]
mod damage;
#[cfg(not(target_family = "wasm"))]
mod layout;
#[cfg(not(target_family = "wasm"))]
mod released;

use nicbe_testkit as support;
