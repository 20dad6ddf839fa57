//! What is left in memory. These tests need an allocator of their own.

mod wiping;

use nicbe_testkit as support;
