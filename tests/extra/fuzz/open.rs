//! Hints, messages, openings and packets, given to a member. Whatever opens must be what was sealed.
//! It must have its true signer, a packet must open only once, and an error must change nothing.
//!
//! The first byte picks the member. The rest is objects between separators, so that a mutation can
//! change an object's length without spoiling those after it.

use std::cell::RefCell;

use nicbe::channel::{Opening, Origin, Packet};
use nicbe::net::Hint;
use nicbe::*;

use crate::history::{HISTORY, Sent};
use crate::support::context;

pub(crate) const SEPARATOR: &[u8] = b"\n--\n";
pub(crate) const MOST_OBJECTS: usize = 8;

thread_local! {
    /// Loading costs more than opening, so a member is loaded again only once it has changed.
    static READERS: RefCell<[Member; 3]> = RefCell::new([0, 1, 2].map(|at| HISTORY.member(at)));
}

pub fn run(input: &[u8]) {
    let Some((choice, objects)) = input.split_first() else { return };
    let index = usize::from(choice % 3);
    READERS.with_borrow_mut(|readers| {
        let mut reader = Reader { member: &mut readers[index], hints: vec![], received: vec![] };
        split(objects).take(MOST_OBJECTS).for_each(|bytes| reader.receive(bytes));
        if readers[index].channels().next().is_some() {
            readers[index] = HISTORY.member(index);
        }
    });
}

pub(crate) fn split(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(bytes);
    std::iter::from_fn(move || {
        let bytes = rest?;
        let end = bytes.windows(SEPARATOR.len()).position(|window| window == SEPARATOR);
        rest = end.map(|end| &bytes[end + SEPARATOR.len()..]);
        Some(&bytes[..end.unwrap_or(bytes.len())])
    })
}

struct Reader<'a> {
    member: &'a mut Member,
    hints: Vec<Hint>,
    received: Vec<Packet>,
}

impl Reader<'_> {
    fn receive(&mut self, bytes: &[u8]) {
        let before = self.member.to_secret_bytes();
        let outcome = match Kind::of(bytes) {
            Ok(Kind::Hint) => return self.hints.extend(Hint::from_bytes(bytes)),
            Ok(Kind::Opening) => self.opening(bytes),
            Ok(Kind::Packet) => self.packet(bytes),
            _ => self.message(bytes),
        };
        let mut all = HISTORY.messages.iter().chain(HISTORY.channels.iter().flatten());
        let slot = self.member.slot();
        let genuine = all.find(|sent| sent.bytes == bytes && sent.recipients.contains(&slot));
        match outcome {
            Ok((plaintext, signer)) => {
                let sent = genuine.expect("it opened, but was never sealed to this member");
                assert_eq!((&plaintext, &signer), (&sent.plaintext, &sent.signer));
            }
            Err(error) => {
                assert!(self.member.to_secret_bytes() == before, "{error:?} changed the state");
                assert!(genuine.is_none() || is_excuse(&error), "a genuine object gave {error:?}");
            }
        }
    }

    fn message(&self, bytes: &[u8]) -> Result<Content> {
        let sealed = Sealed::from_bytes(bytes)?;
        let opened = self.member.open_with_hints(&sealed, context(), &self.hints)?;
        // The meter has computed no roster that anything was sealed to.
        let needs_hints = self.member.group().members().count() == 1;
        assert_eq!(opened.audience() == Audience::Unverified, needs_hints);
        Ok(content(opened.plaintext(), opened.sender().signer()))
    }

    fn opening(&mut self, bytes: &[u8]) -> Result<Content> {
        let opening = Opening::from_bytes(bytes)?;
        let accepted = self.member.accept_channel_with_hints(&opening, context(), &self.hints)?;
        Ok(content(b"", accepted.opener().signer()))
    }

    fn packet(&mut self, bytes: &[u8]) -> Result<Content> {
        let packet = Packet::from_bytes(bytes)?;
        let is_replay = self.received.contains(&packet);
        let outcome = self.member.open_packet(&packet);
        assert_eq!(matches!(outcome, Err(Error::Replayed)), is_replay);
        let received = outcome?;
        self.received.push(packet);
        Ok(match received.origin() {
            Origin::Signed(signer) => content(received.plaintext(), Some(signer)),
            _ => content(received.plaintext(), None),
        })
    }
}

type Content = (Vec<u8>, Option<Certificate>);

fn content(plaintext: &[u8], signer: Option<&Signer>) -> Content {
    (plaintext.to_vec(), signer.map(|signer| signer.certificate().clone()))
}

/// Whether a recipient may give `error` for an object that nobody changed.
fn is_excuse(error: &Error) -> bool {
    use Error::*;
    matches!(error, UnknownRoster(_) | UnknownSigner(_) | BadHint | UnknownChannel | Replayed)
}

pub fn seeds() -> Vec<Vec<u8>> {
    let messages = HISTORY.messages.iter().map(|sent| vec![sent]);
    let channels = HISTORY.channels.iter().map(|sent| [0, 3, 1, 2, 3].map(|at| &sent[at]).into());
    let mut seeds = Vec::new();
    for sent in messages.chain(channels) {
        let hints = HISTORY.hints(sent[0]).map(|(_, hints)| hints).unwrap_or_default();
        for reader in 0..3 {
            let hints = hints.iter().filter(|_| reader == 2).map(Hint::to_bytes);
            let objects = hints.chain(sent.iter().map(|sent: &&Sent| sent.bytes.clone()));
            seeds.push([vec![reader], objects.collect::<Vec<_>>().join(SEPARATOR)].concat());
        }
    }
    seeds
}
