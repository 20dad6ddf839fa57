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
        // The file is read back for its hash. A part that is lost reads as zeros, and is sent
        // again.
        Event::BlockWanted { id, offset, len, .. } => {
            let data = home.read_part(id, offset, len).unwrap_or_else(|_| vec![0; len].into());
            Ok(endpoint.supply(id, offset, &data, now)?)
        }
        Event::Offered(offer) => {
            let id = offer.id();
            if !matches!(offer.party(), Party::Sender(_)) {
                endpoint.cancel_transfer(id, now);
            } else if endpoint.accept(id, now).is_ok() {
                // Otherwise another file is arriving, and the offer is repeated after that one.
                home.start_part(id, offer.kept())?;
            }
            let name = String::from_utf8_lossy(offer.label());
            let size = format!("{} bytes, {} kept", offer.size(), offer.kept());
            say(format!("offer {id} from {}: {name:?}, {size}", offer.user()))
        }
        Event::TransferEnded { id, ending: Ending::Complete, .. } => {
            say(format!("file {id} is in {:?}", home.keep_part(id)?))
        }
        Event::TransferEnded { id, ending, .. } => {
            home.shelve_part(id)?;
            say(format!("no file {id}: {ending:?}"))
        }
        // Nothing here resets, so an event that two kills have interrupted is safe to handle.
        Event::Interrupted(event) => handle(*event, endpoint, home, now),
        event => say(format!("{event:?}")),
    }
}
