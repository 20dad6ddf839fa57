//! What is left in memory. These tests need an allocator of their own.

mod support;
mod wiping;
