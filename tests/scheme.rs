//! The paper's scheme, its keys and its messages, in honest and dishonest hands.

mod adversary;
mod inputs;
mod keys;
mod messages;
mod paper;

use nicbe_testkit as support;
