//! The paper's six algorithms, through the public API.

mod histories;
mod membership;
mod parts;
