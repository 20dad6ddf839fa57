//! What callers and people hand in: slips, text and serde forms.

mod misuse;
mod serde;
mod text;
