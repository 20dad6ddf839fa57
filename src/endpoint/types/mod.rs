//! What the application gives an endpoint and gets back: plain values with no protocol in them.

mod config;
mod delivery;
mod link;
mod lora;
mod message;
mod output;
mod peer_status;
mod presets;
mod shared_radio;
mod tally;
mod transfer;

pub use config::Config;
pub use delivery::{Delivery, To};
pub use link::Link;
pub use lora::Lora;
pub(crate) use message::Payload;
pub use message::{Message, MessageId};
pub use output::{Event, Output, Status};
pub use peer_status::PeerStatus;
pub use presets::{Meshtastic, Region};
pub(crate) use shared_radio::SharedRadio;
pub(crate) use tally::{Account, Spending, Tally, WHOLE};
pub use transfer::{Block, Ending, Transfer, TransferId};

pub use crate::names::Time;
pub use crate::registry::Kit;
