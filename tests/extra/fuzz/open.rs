//! Hints and sealed messages, given to a member. Whatever opens must be what was sealed, with its
//! true signer.
//!
//! The first byte picks the member. The rest is objects between separators, so that a mutation can
//! change an object's length without spoiling those after it.

use nicbe::net::Hint;
use nicbe::*;

use crate::history::{HISTORY, Sent};
use crate::support::context;

pub(crate) const SEPARATOR: &[u8] = b"\n--\n";
pub(crate) const MOST_OBJECTS: usize = 8;

pub fn run(input: &[u8]) {
    let Some((choice, objects)) = input.split_first() else { return };
    let member = HISTORY.nodes[usize::from(choice % 3)].member();
    let mut hints = Vec::new();
    for bytes in split(objects).take(MOST_OBJECTS) {
        match Kind::of(bytes) {
            Ok(Kind::Hint) => hints.extend(Hint::from_bytes(bytes)),
            _ => receive(member, bytes, &hints),
        }
    }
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

fn receive(member: &Member, bytes: &[u8], hints: &[Hint]) {
    let is_it = |sent: &&Sent| sent.bytes == bytes && sent.recipients.contains(&member.slot());
    let genuine = HISTORY.messages.iter().find(is_it);
    let sealed = Sealed::from_bytes(bytes);
    // One of the signers has left, so the plain call would refuse its messages.
    match sealed.and_then(|sealed| member.open_from_any_signer(&sealed, context(), hints)) {
        Ok(opened) => {
            let sent = genuine.expect("it opened, but was never sealed to this member");
            assert_eq!(opened.plaintext(), sent.plaintext);
            assert_eq!(opened.sender().signer().map(Signer::certificate), sent.signer.as_ref());
            // The meter knows only itself, so it takes every roster from a hint.
            let needs_hints = member.group().members().count() == 1;
            assert_eq!(opened.audience() == Audience::Unverified, needs_hints);
        }
        Err(error) => {
            assert!(genuine.is_none() || is_excuse(&error), "a genuine message gave {error:?}")
        }
    }
}

/// Whether a recipient may give `error` for a message that nobody changed.
fn is_excuse(error: &Error) -> bool {
    matches!(error, Error::UnknownRoster(_) | Error::UnknownSigner(_) | Error::BadHint)
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for sent in &HISTORY.messages {
        let hints = HISTORY.hints(sent).map(|(_, hints)| hints).unwrap_or_default();
        for reader in 0..3 {
            let hints = hints.iter().filter(|_| reader == 2).map(Hint::to_bytes);
            let objects = hints.chain([sent.bytes.clone()]);
            seeds.push([vec![reader], objects.collect::<Vec<_>>().join(SEPARATOR)].concat());
        }
    }
    seeds
}
