//! The channels that a member has accepted, as part of its state.

use alloc::boxed::Box;

use super::receive::Incoming;
use super::replay::ReplayFilter;
use super::wire::{ChannelId, ChannelTag, PacketNumber};
use crate::crypto::Cipher;
use crate::encoding::{Encode, Reader, Version, Writer};
use crate::error::{Error, Limit, Result};
use crate::group::Group;
use crate::keys::Identity;
use crate::map::SortedMap;
use crate::message::Audience;
use crate::names::{Period, Serial};
use crate::roster::Scope;

/// Each limit applies to members' channels and to the others separately, so that strangers cannot
/// use up the members' room.
const MAX_OPEN: usize = 1024;
/// Open and closed together.
const MAX_ENTRIES: usize = 65_536;

#[derive(Default)]
pub(crate) struct Inbox(SortedMap<ChannelId, Entry>);

/// A closed channel keeps its entry, or its opening could start it afresh and let replays in.
pub(crate) struct Entry {
    /// The member's key that opened it. Once that is gone, so is any need for the entry.
    pub(crate) serial: Serial,
    /// Whether its opener was a member or outside sender when it was accepted.
    is_from_member: bool,
    /// Its opening's date. Once that is forgotten, so is the entry.
    pub(crate) period: Option<Period>,
    pub(crate) live: Option<Box<InboundChannel>>,
}

pub(crate) struct InboundChannel {
    pub(crate) cipher: Cipher,
    /// Boxed, or its lack would leave unused bytes that carry stale secrets from the stack.
    pub(crate) opener: Option<Box<Identity>>,
    /// Set only if there is an opener.
    pub(crate) packets_signed: bool,
    pub(crate) audience: Audience,
    pub(crate) seen: ReplayFilter,
    /// A channel that a parcel opened stops when its opener is out.
    pub(crate) is_from_parcel: bool,
}

impl Inbox {
    pub(crate) fn get(&self, id: ChannelId) -> Option<&Entry> {
        self.0.get(&id)
    }

    /// Stores a new channel. If the members' room is full, one whose opener is out is closed for it.
    pub(crate) fn insert(&mut self, incoming: Incoming, group: &Group) -> Result<()> {
        let Incoming { id, serial, period, channel, .. } = incoming;
        let is_from_member = channel.is_from_member(group);
        let room = self.0.iter().filter(|(_, entry)| entry.is_from_member == is_from_member);
        if room.clone().count() >= MAX_ENTRIES {
            return Err(Error::Limit(Limit::Channels));
        }
        let mut open = room.filter_map(|(id, entry)| Some((*id, entry.live.as_deref()?)));
        if open.clone().count() >= MAX_OPEN {
            let outlived = open.find(|(_, live)| is_from_member && !live.is_from_member(group));
            self.close(outlived.ok_or(Error::Limit(Limit::OpenChannels))?.0)?;
        }
        self.0.insert(id, Entry { serial, is_from_member, period, live: Some(channel.into()) });
        Ok(())
    }

    pub(crate) fn close(&mut self, id: ChannelId) -> Result<()> {
        let live = self.0.get_mut(&id).and_then(|entry| entry.live.take());
        live.map(drop).ok_or(Error::UnknownChannel)
    }

    pub(crate) fn live(&self) -> impl Iterator<Item = (ChannelId, &InboundChannel)> {
        self.0.iter().filter_map(|(id, entry)| Some((*id, entry.live.as_deref()?)))
    }

    /// The open channels whose ids start with `tag`: nearly always one or none.
    pub(crate) fn tagged(
        &self,
        tag: ChannelTag,
    ) -> impl Iterator<Item = (ChannelId, &InboundChannel)> {
        let first = ChannelId(core::array::from_fn(|index| tag.get(index).copied().unwrap_or(0)));
        let entries = self.0.iter_from(&first).take_while(move |(id, _)| id.tag() == tag);
        entries.filter_map(|(id, entry)| Some((*id, entry.live.as_deref()?)))
    }

    /// Records an authenticated packet, unless it is or may be a replay.
    pub(crate) fn record(&mut self, id: ChannelId, number: PacketNumber) -> Result<()> {
        let live = self.0.get_mut(&id).and_then(|entry| entry.live.as_mut());
        live.ok_or(Error::UnknownChannel)?.seen.insert(number.0)
    }

    /// Drops the entries that are not to be kept, whose openings must be unable to open again.
    pub(crate) fn retain(&mut self, keep: impl Fn(&Entry) -> bool) {
        self.0.retain(|_, entry| keep(entry));
    }

    pub(crate) fn read(input: &mut Reader<'_>, scope: &Scope) -> Result<Self> {
        let entries = input.map(2 * MAX_ENTRIES, |input| {
            let (id, serial): (ChannelId, _) = input.get()?;
            let live = input.optional(|input| Ok(InboundChannel::read(input, scope)?.into()))?;
            let (is_from_member, period) =
                if input.is_version_2() { input.get()? } else { (false, None) };
            Ok((id, Entry { serial, is_from_member, period, live }))
        })?;
        let inbox = Self(entries);
        for is_from_member in [false, true] {
            let room = inbox.0.values().filter(|entry| entry.is_from_member == is_from_member);
            let open = room.clone().filter(|entry| entry.live.is_some());
            input.require(room.count() <= MAX_ENTRIES && open.count() <= MAX_OPEN, "count")?;
        }
        Ok(inbox)
    }
}

impl InboundChannel {
    fn is_from_member(&self, group: &Group) -> bool {
        match self.opener.as_deref() {
            Some(Identity::Member(opener)) => group.contains(opener),
            Some(sender) => !group.standing(sender, None).is_out(),
            None => false,
        }
    }

    fn read(input: &mut Reader<'_>, scope: &Scope) -> Result<Self> {
        let cipher = Cipher(input.get()?);
        let opener = scope.read_identity(input)?;
        let (packets_signed, is_verified): (bool, bool) = input.get()?;
        input.require(opener.is_some() || !packets_signed, "flag")?;
        let audience = if is_verified { Audience::Verified } else { Audience::Unverified };
        let seen = input.get()?;
        let is_from_parcel = input.is_version_2() && input.get()?;
        input.require(is_from_parcel || !matches!(opener, Some(Identity::Sender(_))), "flag")?;
        Ok(Self {
            cipher,
            opener: opener.map(Box::new),
            packets_signed,
            audience,
            seen,
            is_from_parcel,
        })
    }
}

impl Encode for InboundChannel {
    fn encode(&self, out: &mut Writer<'_>) {
        match self.opener.as_deref() {
            Some(opener) => out.put(&self.cipher.0).put(opener),
            None => out.put(&self.cipher.0).put(&0u8),
        };
        out.put(&self.packets_signed).put(&(self.audience == Audience::Verified)).put(&self.seen);
        if out.is_version_2() {
            out.put(&self.is_from_parcel);
        }
    }
}

impl Encode for Inbox {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.0);
    }

    fn version(&self) -> Version {
        let has_new_fields =
            self.0.values().any(|entry| entry.is_from_member || entry.period.is_some());
        Version::two_if(has_new_fields || self.live().any(|(_, live)| live.is_from_parcel))
    }
}

impl Encode for Entry {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.serial).put(&self.live.as_deref());
        if out.is_version_2() {
            out.put(&self.is_from_member).put(&self.period);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::attacks::Lab;
    use crate::curve::Secret;
    use crate::keys::Certificate;
    use crate::message::Sender;

    const OPEN: Result<()> = Err(Error::Limit(Limit::OpenChannels));

    fn id(number: usize) -> ChannelId {
        ChannelId(core::array::from_fn(|index| number.to_le_bytes()[index % 4]))
    }

    fn open(
        inbox: &mut Inbox,
        number: usize,
        by: Option<&Certificate>,
        group: &Group,
    ) -> Result<()> {
        let channel = InboundChannel {
            cipher: Cipher(Secret::new([0; 32])),
            opener: by.cloned().map(Identity::Member).map(Box::new),
            is_from_parcel: false,
            packets_signed: false,
            audience: Audience::Verified,
            seen: ReplayFilter::default(),
        };
        let (id, serial, opener) = (id(number), Serial::MIN, Sender::Anonymous);
        inbox.insert(
            Incoming {
                id,
                reader: [0; 32].into(),
                group: group.scope().digest,
                serial,
                period: None,
                opener,
                channel,
            },
            group,
        )
    }

    #[test]
    fn strangers_fill_only_their_own_room() {
        let mut lab = Lab::new(2);
        let [pump, outsider] = ["pump", "cloud"].map(|name| lab.register(name));
        let (group, member) = (lab.group(&[&pump]), Some(pump.0.certificate()));

        let mut inbox = Inbox::default();
        (0..MAX_OPEN).for_each(|number| open(&mut inbox, number, None, &group).unwrap());
        assert_eq!(open(&mut inbox, MAX_OPEN, None, &group), OPEN);
        assert_eq!(open(&mut inbox, MAX_OPEN, Some(outsider.0.certificate()), &group), OPEN);
        assert_eq!(open(&mut inbox, MAX_OPEN, member, &group), Ok(()));
        inbox.close(id(0)).unwrap();
        assert_eq!(open(&mut inbox, MAX_OPEN + 1, None, &group), Ok(()));

        let closed = |n| {
            (id(n), Entry { serial: Serial::MIN, is_from_member: false, period: None, live: None })
        };
        let mut inbox = Inbox((1..MAX_ENTRIES).map(closed).collect());
        assert_eq!(open(&mut inbox, 0, None, &group), Ok(()));
        assert_eq!(open(&mut inbox, MAX_ENTRIES, None, &group), Err(Error::Limit(Limit::Channels)));
        assert_eq!(open(&mut inbox, MAX_ENTRIES, member, &group), Ok(()));
    }

    #[test]
    fn a_former_members_channel_makes_way_and_stays_closed() {
        let mut lab = Lab::new(2);
        let [pump, thief] = ["pump", "thief"].map(|name| lab.register(name));
        let (before, after) = (lab.group(&[&pump, &thief]), lab.group(&[&pump]));
        let [pump, thief] = [&pump, &thief].map(|keys| Some(keys.0.certificate()));

        let mut inbox = Inbox::default();
        (0..MAX_OPEN).for_each(|number| open(&mut inbox, number, thief, &before).unwrap());
        assert_eq!(open(&mut inbox, MAX_OPEN, pump, &before), OPEN);
        assert_eq!(open(&mut inbox, MAX_OPEN, pump, &after), Ok(()));
        assert_eq!((inbox.live().count(), inbox.0.len()), (MAX_OPEN, MAX_OPEN + 1));
    }
}
