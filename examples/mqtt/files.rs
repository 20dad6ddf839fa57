//! A device's side of `send-file`. It takes what the outside sender offers, one file at a time.

use nicbe::Party;
use nicbe::endpoint::{Ending, Endpoint, Event, Time};

use crate::console::{Result, say};
use crate::home::Home;

/// Deals with any event that is not a command.
pub fn handle(event: Event, endpoint: &mut Endpoint, home: &mut Home, now: Time) -> Result {
    match event {
        // It is durable before the next poll, after which it is never given again.
        Event::Block(block) => home.write_part(block.id(), block.offset(), block.data()),
        // The file is read back for its hash. A part that was deleted with an earlier transfer reads
        // as zeros, and is then sent again.
        Event::BlockWanted { id, offset, len, .. } => {
            let data = home.read_part(id, offset, len).unwrap_or_else(|_| vec![0; len].into());
            Ok(endpoint.supply(id, offset, &data, now)?)
        }
        Event::Offered(offer) => {
            let id = offer.id();
            let name = String::from_utf8_lossy(offer.label());
            match offer.party() {
                // If another file is arriving, this fails, and the offer is repeated after that
                // one.
                Party::Sender(_) => _ = endpoint.accept(id, now),
                _ => _ = endpoint.cancel_transfer(id, now),
            }
            say(format!("offer {id} from {}: {name:?}, {} bytes", offer.user(), offer.size()))
        }
        Event::TransferEnded { id, ending: Ending::Complete, .. } => {
            say(format!("file {id} is in {:?}", home.keep_part(id)?))
        }
        Event::TransferEnded { id, ending, .. } => {
            home.remove_part(id)?;
            say(format!("no file {id}: {ending:?}"))
        }
        // Nothing here resets, so an event that two kills have interrupted is safe to handle.
        Event::Interrupted(event) => handle(*event, endpoint, home, now),
        event => say(format!("{event:?}")),
    }
}
