//! A device's side of `send-file`. It takes what the outside sender offers, one file at a time.

use nicbe::Party;
use nicbe::endpoint::{Ending, Endpoint, Event, Time};

use crate::console::{Result, say};
use crate::folder::Home;

/// Deals with any event that is not a command.
pub fn handle(event: Event, endpoint: &mut Endpoint, home: &Home, now: Time) -> Result {
    match event {
        // It is durable before the next poll, after which it is never given again.
        Event::Block(block) => return home.write_part(block.id(), block.offset(), block.data()),
        Event::Offered(offer) => {
            let (id, name) = (offer.id(), String::from_utf8_lossy(offer.label()));
            say(format!("offer {id} from {}: {name:?}, {} bytes", offer.user(), offer.size()))?;
            if !matches!(offer.party(), Party::Sender(_)) {
                endpoint.cancel_transfer(id, now);
            }
        }
        Event::TransferEnded { id, ending: Ending::Complete, .. } => {
            say(format!("file {id} is in {:?}", home.keep_part(id)?))?;
        }
        Event::TransferEnded { id, ending, .. } => {
            home.remove_part(id)?;
            say(format!("no file {id}: {ending:?}"))?;
        }
        event => return say(format!("{event:?}")),
    }
    let offers = endpoint.transfers();
    let next = offers.iter().find(|offer| matches!(offer.party(), Party::Sender(_)));
    match next.filter(|_| offers.iter().all(|offer| offer.progress().is_none())) {
        Some(offer) => match endpoint.accept(offer.id(), now) {
            // Its time has just run out, and its ending is the next event.
            Err(nicbe::Error::UnknownTransfer) => Ok(()),
            accepted => Ok(accepted?),
        },
        None => Ok(()),
    }
}
