//! What a forwarder with no keys can learn from a frame.

use super::{Body, Fragment, Note, Object};
use crate::names::Party;

/// Who needs a frame. A mesh node can ask this of any frame that it hears, with no key and no
/// endpoint.
///
/// Nothing authenticates it, so a forwarder must still limit what it passes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// Do not pass it on. Membership spreads from neighbour to neighbour by itself.
    Neighbours,
    /// Any member may need it.
    Everyone,
    /// Only this party needs it.
    To(Party),
}

impl Route {
    /// The route of `frame`, or `None` if no endpoint would have sent it.
    #[must_use]
    pub fn of(frame: &[u8]) -> Option<Self> {
        // It may have a trailer: a counter, or a mark and zeros, or both.
        let unpadded = super::before_end_mark(frame);
        let mut frames = [Some(frame), unpadded].into_iter().flatten();
        frames.find_map(|it| Self::of_exactly(it).or_else(|| Self::of_exactly(it.split_last()?.1)))
    }

    fn of_exactly(frame: &[u8]) -> Option<Self> {
        let to = |party: Option<Party>| party.map_or(Self::Everyone, Self::To);
        if let Some(fragment) = Fragment::parse(frame).ok()? {
            return Some(if fragment.is_for_neighbours {
                Self::Neighbours
            } else {
                to(fragment.to)
            });
        }

        Some(match Object::parse(frame).ok()? {
            Object::Piece(_) => Self::Neighbours,
            Object::Control(control) => match control.body {
                Body::Beacon(_) | Body::Note(_, Note::WantShare(_)) => Self::Neighbours,
                Body::Question(..) | Body::RollCall(..) | Body::Readers(..) => Self::Everyone,
                Body::Note(party, _) => Self::To(party),
            },
            Object::Shard(_) => Self::Everyone,
            Object::Opening(opening) => to(opening.to),
            Object::Packet(packet) => to(packet.head.address.reader().map(Party::Member)),
            Object::Confirmation(confirmation) => Self::To(confirmation.to),
            Object::Reply(reply) => Self::To(reply.to),
        })
    }
}
