//! Beacons, polls and notes in version 3.

use super::bits::{self, PLACE};
use super::control::{read_pages, write_pages};
use super::{Beacon, Body, ChannelName, Control, Counter, Note, Shortfall, Version};
use crate::encoding::{Kind, Reader, Writer};
use crate::error::Result;
use crate::names::Party;

pub(super) const BEACON: u8 = 4;
pub(super) const POLL: u8 = 5;
pub(super) const CALL: u8 = 7;

// A beacon's flags.
const WANTS_ANSWER: u8 = 1;
const DATED: u8 = 2;

// A note's forms.
const QUESTION: u64 = 0;
const LACKS: u64 = 1;
const WANT_SHARE: u64 = 2;
const WANT_OPENING: u64 = 3;
/// It has no counter, so that it gets through to a party that has been restored from a backup, and
/// from one. A replay tells the sender nothing that it has not acted on.
const USED: u64 = 4;
const CLOCK: u64 = 5;

/// Gives none for what only version 2 can say.
pub(super) fn write(
    from: Party,
    counter: &mut dyn FnMut() -> Counter,
    body: &Body,
    out: &mut Writer<'_>,
) -> Option<()> {
    match body {
        Body::Beacon(Beacon { serial, view, shortfall, pages, group, wants_answer, period }) => {
            let flags = u8::from(*wants_answer) * WANTS_ANSWER + u8::from(period.is_some()) * DATED;
            out.put(&BEACON).put(&(*group)?).put(&from).varint(serial.get().into());
            out.put(&counter()).put(view).put(&flags).each(period).put(shortfall);
            write_pages(pages, out);
        }
        Body::Poll(question, late) => {
            out.put(&POLL).put(&from).put(&counter()).put(question).put(late);
        }
        Body::Call(call, called) => {
            out.put(&CALL).put(&from).put(&counter()).put(call).put(called);
        }
        Body::Note(to, note) => {
            let mut start = |form| {
                let (from, to) = (bits::place(from), bits::place(*to));
                let head: [u8; 4] =
                    bits::pack(&[(1, 4), (form, 4), (0, 2), (from, PLACE), (to, PLACE)]);
                out.put(&head).each((form != USED).then(&mut *counter));
            };
            start(match note {
                Note::Question(_) => QUESTION,
                Note::Lacks(..) => LACKS,
                Note::WantShare(_) => WANT_SHARE,
                Note::WantOpening(..) | Note::WantSignatures(_) => WANT_OPENING,
                Note::Used(_) => USED,
                Note::Clock(_) => CLOCK,
                Note::Delivered(_) | Note::WantRepair(..) => return None,
            });
            match note {
                Note::Question(question) => out.put(question),
                Note::Lacks(id, missing, shortfall, channel) => {
                    out.put(id).put(missing).put(shortfall).put(channel)
                }
                Note::WantShare(shortfall) => out.put(shortfall),
                Note::WantOpening(ChannelName::Three(address), shortfall) => {
                    out.put(address).put(shortfall).put(&false)
                }
                Note::WantSignatures(address) => {
                    out.put(address).put(&Shortfall::EVERYTHING).put(&true)
                }
                Note::Used(used) => out.put(used),
                Note::Clock(period) => out.put(period),
                _ => return None,
            };
        }
    }
    Some(())
}

pub(super) fn parse(bytes: &[u8]) -> Result<Control<'_>> {
    let mut input = Reader::new(Kind::Control, bytes);
    let fields = match bytes.first() {
        Some(&BEACON) => beacon(&mut input)?,
        Some(&POLL) => {
            let ((_, from), counter): ((u8, _), _) = input.get()?;
            (from, Some(counter), Body::Poll(input.get()?, input.get()?))
        }
        Some(&CALL) => {
            let ((_, from), counter): ((u8, _), _) = input.get()?;
            (from, Some(counter), Body::Call(input.get()?, input.get()?))
        }
        _ => note(&mut input)?,
    };
    let control = Control::finish(Version::Three, fields, &mut input)?;
    input.finish().map(|()| control)
}

fn beacon(input: &mut Reader<'_>) -> Result<(Party, Option<Counter>, Body)> {
    let ((_, group), from): ((u8, _), _) = input.get()?;
    let (serial, counter) = (input.serial()?, input.get()?);
    let (view, flags): (_, u8) = input.get()?;
    input.require(flags <= WANTS_ANSWER | DATED, "flag")?;
    let period = (flags & DATED != 0).then(|| input.get()).transpose()?;
    let (shortfall, pages) = (input.get()?, read_pages(input)?);
    let (group, wants_answer) = (Some(group), flags & WANTS_ANSWER != 0);
    let beacon = Beacon { serial, view, shortfall, pages, group, wants_answer, period };
    Ok((from, Some(counter), Body::Beacon(beacon)))
}

fn note(input: &mut Reader<'_>) -> Result<(Party, Option<Counter>, Body)> {
    let [_, form, unused, from, to] = bits::unpack(input, [4, 4, 2, PLACE, PLACE])?;
    input.require(unused == 0 && form <= CLOCK, "form")?;
    let (from, to) = (bits::party(input, from)?, bits::party(input, to)?);
    let counter = (form != USED).then(|| input.get()).transpose()?;
    let note = match form {
        QUESTION => Note::Question(input.get()?),
        LACKS => Note::Lacks(input.get()?, input.get()?, input.get()?, input.get()?),
        WANT_SHARE => Note::WantShare(input.get()?),
        WANT_OPENING => match (input.get()?, input.get()?, input.get()?) {
            (address, shortfall, false) => {
                Note::WantOpening(ChannelName::Three(address), shortfall)
            }
            (address, _, true) => Note::WantSignatures(address),
        },
        USED => Note::Used(input.get()?),
        _ => Note::Clock(input.get()?),
    };
    Ok((from, counter, Body::Note(to, note)))
}
