//! A command's way from the operator, through a gateway, to the devices.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::AddAssign;

use nicbe::parcel::{Contents, Draft, Parcel};
use nicbe::rand_core::Rng;
use nicbe::{Context, Error, GroupTag, SenderKey, Standing};
use rand_chacha::ChaCha20Rng;

use crate::console::Result;
use crate::provision::{Device, Site};

pub const LEN: usize = 32;
const CONTEXT: &str = "fleet example";

pub struct Command {
    text: [u8; LEN],
    audience: BTreeSet<usize>,
    whole: Parcel,
    /// What the gateway sends to each group that has a recipient.
    cuts: Vec<(GroupTag, Vec<u8>)>,
}

impl Command {
    /// Makes one parcel, with one signature, for the `audience` in all the `sites`.
    pub fn sign(
        operator: &SenderKey,
        sites: &[Site],
        audience: BTreeSet<usize>,
        rng: &mut ChaCha20Rng,
    ) -> Result<Self> {
        let mut draft = None::<Draft<'_>>;
        let mut groups = Vec::new();
        for Site { group, devices } in sites {
            let chosen = devices
                .clone()
                .zip(group.members())
                .filter(|(number, _)| audience.contains(number));
            let slots: Vec<_> = chosen.map(|(_, member)| member.slot()).collect();
            if slots.is_empty() {
                continue;
            }
            let recipients = group.everyone()?.only_slots(slots)?;
            draft = Some(match draft {
                Some(draft) => draft.and_to(recipients),
                None => Draft::to(recipients),
            });
            groups.push(group.tag());
        }
        let mut text = [0; LEN];
        rng.fill_bytes(&mut text);
        let draft = draft.ok_or(Error::NoRecipients)?.signed_by_sender(operator);
        let sent = draft.seal(&text, Context::new(CONTEXT), rng)?.to_bytes();

        // The gateway has only these bytes: no key, and no group's members.
        let whole = Parcel::from_bytes(&sent)?;
        let cut = |group| Ok((group, whole.cut(group)?.to_bytes()));
        let cuts = groups.into_iter().map(cut).collect::<Result<_>>()?;
        Ok(Self { text, audience, whole, cuts })
    }

    pub fn len(&self) -> usize {
        self.whole.as_bytes().len()
    }

    pub fn longest_cut(&self) -> usize {
        self.cuts.iter().map(|(_, bytes)| bytes.len()).max().unwrap_or(0)
    }

    /// Has every sampled device try to open it, in the audience or not.
    pub fn deliver(&self, sample: &[Device]) -> Result<Tally> {
        let mut tally = Tally::default();
        for device in sample {
            let is_recipient = self.audience.contains(&device.number);
            tally.due += usize::from(is_recipient);
            match (is_recipient, self.open(device)) {
                (true, Ok(contents)) if self.is_genuine(&contents) => tally.opened += 1,
                (false, Err(Error::NotARecipient | Error::WrongGroup)) => tally.refused += 1,
                (_, Ok(_)) => tally.wrong += 1,
                (_, Err(error)) => return Err(format!("device {}: {error}", device.number).into()),
            }
        }
        Ok(tally)
    }

    /// Opens the copy for the device's newest group that has one. If none has, it tries the whole.
    fn open(&self, device: &Device) -> nicbe::Result<Contents> {
        let context = Context::new(CONTEXT);
        for member in device.memberships.iter().rev() {
            if let Some((_, cut)) =
                self.cuts.iter().find(|(group, _)| *group == member.group().tag())
            {
                return member.open_parcel(&Parcel::from_bytes(cut)?, context);
            }
        }
        device.memberships.last().ok_or(Error::WrongGroup)?.open_parcel(&self.whole, context)
    }

    /// The group is closed, so the parcel is signed. A member could have done that, so a device
    /// checks that it was the outside sender.
    fn is_genuine(&self, contents: &Contents) -> bool {
        contents.manifest().sender().standing() == Some(Standing::Sender)
            && contents.plaintext() == self.text
    }
}

/// What the sampled devices made of one or more commands.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub due: usize,
    pub opened: usize,
    /// Devices out of the audience that could not open it.
    pub refused: usize,
    /// A wrong text or signer, or a reader from out of the audience.
    pub wrong: usize,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.due += other.due;
        self.opened += other.opened;
        self.refused += other.refused;
        self.wrong += other.wrong;
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { due, opened, refused, wrong } = self;
        write!(
            f,
            "{opened} of {due} recipients opened it, {refused} others could not, {wrong} wrong"
        )
    }
}
