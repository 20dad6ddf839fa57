//! What is left in memory. These tests need an allocator of their own.
//!
//! No freed heap block may hold a secret or a plaintext. No live block or saved state may hold a
//! forgotten key, at a sender or a reader. The tests cannot see the stack or registers, nor secrets
//! that they cannot work out, such as ρ and message keys.

mod wiping;

use nicbe_testkit as support;
