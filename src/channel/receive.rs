//! The receiving side of a channel.

use alloc::vec::Vec;
use core::fmt;

use zeroize::Zeroizing;

use super::inbox::Live;
use super::seen::Seen;
use super::{ChannelId, Opening, Packet, PacketNumber};
use crate::message::{Hint, TAG_LEN};
use crate::signature::Signature;
use crate::{Audience, Certificate, Context, Error, Flaw, Kind, Member, Result, Sender, Signer};

/// A channel that a member has accepted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Accepted {
    id: ChannelId,
    opener: Sender,
    audience: Audience,
}

impl Accepted {
    /// The name that its packets will be [received](Received::channel) under.
    #[must_use]
    pub fn id(&self) -> ChannelId {
        self.id
    }

    /// Who sealed the opening. Only a packet's [`Origin`] says who wrote that packet.
    #[must_use]
    pub fn opener(&self) -> &Sender {
        &self.opener
    }

    /// Whether the member knows who else can read the channel.
    #[must_use]
    pub fn audience(&self) -> Audience {
        self.audience
    }
}

/// Who wrote a packet.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// Whoever opened the channel, or any of its recipients.
    AnyKeyHolder,
    /// The channel's opener, whose signature on this packet is verified.
    Signed(Signer),
}

/// An opened packet. Its plaintext is wiped when it is dropped.
pub struct Received {
    channel: ChannelId,
    number: PacketNumber,
    origin: Origin,
    plaintext: Zeroizing<Vec<u8>>,
}

impl Received {
    /// What was sealed.
    #[must_use]
    pub fn plaintext(&self) -> &[u8] {
        &self.plaintext
    }

    /// The channel that it came on.
    #[must_use]
    pub fn channel(&self) -> ChannelId {
        self.channel
    }

    /// Its place in the order of sending.
    #[must_use]
    pub fn number(&self) -> PacketNumber {
        self.number
    }

    /// Who wrote it.
    #[must_use]
    pub fn origin(&self) -> &Origin {
        &self.origin
    }
}

impl fmt::Debug for Received {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Received")
            .field("channel", &self.channel)
            .field("number", &self.number)
            .field("origin", &self.origin)
            .finish_non_exhaustive()
    }
}

impl Member {
    /// Starts to receive on the [channel](crate::channel) that `opening` opens.
    ///
    /// Accepting an opening again changes nothing. Anyone can send one, so look at its
    /// [opener](Accepted::opener) and [close](Self::close_channel) the channels you do not want.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open), [`Error::ChannelClosed`], and [`Error::Limit`] at 1,024 open channels
    /// or 65,536 in all.
    pub fn accept_channel(&mut self, opening: &Opening, context: Context<'_>) -> Result<Accepted> {
        self.accept_channel_with_hints(opening, context, &[])
    }

    /// [`accept_channel`](Self::accept_channel), with `hints` that serve as in
    /// [`open_with_hints`](Self::open_with_hints).
    ///
    /// # Errors
    ///
    /// As [`accept_channel`](Self::accept_channel), and [`Error::BadHint`].
    pub fn accept_channel_with_hints(
        &mut self,
        opening: &Opening,
        context: Context<'_>,
        hints: &[Hint],
    ) -> Result<Accepted> {
        let id = opening.id(context);
        if self.inbox.get(id).is_none() {
            let unsealed = self.unseal(&opening.0, context, hints)?;
            let opener = unsealed.opened.sender().signer().map(Signer::certificate).cloned();
            let packets_signed = match unsealed.opened.plaintext() {
                [0] => false,
                [1] if opener.is_some() => true,
                _ => return Err(Kind::Opening.damaged(Flaw::Field("mode"))),
            };
            let (cipher, audience) = (id.cipher(&unsealed.export), unsealed.opened.audience());
            let live = Live { cipher, opener, packets_signed, audience, seen: Seen::default() };
            self.inbox.insert(id, unsealed.serial, live)?;
        }
        let live = self.inbox.get(id).and_then(|entry| entry.live.as_ref());
        Ok(self.describe(id, live.ok_or(Error::ChannelClosed)?))
    }

    fn describe(&self, id: ChannelId, Live { opener, audience, .. }: &Live) -> Accepted {
        Accepted { id, opener: Sender::new(opener.as_ref(), self.group()), audience: *audience }
    }

    /// Opens a packet of an accepted [channel](crate::channel), once.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownChannel`] until its opening is accepted; [`Error::Replayed`];
    /// [`Error::TooOld`] if 256 gaps have opened since its own; [`Error::Damaged`] or
    /// [`Error::BadSignature`] if it was changed.
    pub fn open_packet(&mut self, packet: &Packet) -> Result<Received> {
        let mut outcome = Err(Error::UnknownChannel);
        for (id, live) in self.inbox.tagged(packet.channel) {
            outcome = live.authenticate(id, packet).map(|opened| (id, opened));
            if outcome.is_ok() {
                live.seen.insert(packet.number)?;
                break;
            }
        }
        let (channel, (plaintext, signer)) = outcome?;
        let signer = signer.map(|signer| Signer::new(&signer, self.group()));
        let origin = signer.map_or(Origin::AnyKeyHolder, Origin::Signed);
        Ok(Received { channel, number: packet.number, origin, plaintext })
    }

    /// Wipes a channel's key. Its id is remembered, so that its opening cannot start it again.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownChannel`] if it is not open.
    pub fn close_channel(&mut self, id: ChannelId) -> Result<()> {
        self.inbox.close(id)
    }

    /// The channels that are open. One stays open when its opener leaves, until you close it:
    ///
    /// ```
    #[doc = plant!()]
    /// # use nicbe::channel::{Channel, Signing};
    /// let channel = Channel::new(&group.everyone()?, Signing::Opening(&valve_sk), context, &mut rng)?;
    /// pump.accept_channel(channel.opening(), context)?;
    /// pump.key_update(KeyUpdate::Leave(valve.slot()))?;
    ///
    /// for open in pump.channels().collect::<Vec<_>>() {
    ///     if !open.opener().signer().is_some_and(Signer::is_member) {
    ///         pump.close_channel(open.id())?;
    ///     }
    /// }
    /// assert_eq!(pump.channels().count(), 0);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn channels(&self) -> impl Iterator<Item = Accepted> {
        self.inbox.live().map(|(id, live)| self.describe(id, live))
    }
}

type Plaintext = Zeroizing<Vec<u8>>;

impl Live {
    fn authenticate(
        &self,
        id: ChannelId,
        packet: &Packet,
    ) -> Result<(Plaintext, Option<Certificate>)> {
        let truncated = || Kind::Packet.damaged(Flaw::Truncated);
        let signer = self.opener.as_ref().filter(|_| self.packets_signed);
        let mut bytes = packet.as_bytes();
        if let Some(signer) = signer {
            let signature;
            (bytes, signature) = bytes.split_last_chunk().ok_or_else(truncated)?;
            if !signer.claim().signer.verifies(id.signed(bytes), &Signature(*signature)) {
                return Err(Error::BadSignature(Kind::Packet));
            }
        }
        let (head, sealed) = bytes.split_at_checked(Packet::HEAD_LEN).ok_or_else(truncated)?;
        // Loading left room for a signature, which an unsigned packet must not fill with plaintext.
        if sealed.len() > Packet::MAX_PLAINTEXT_LEN + TAG_LEN {
            return Err(Kind::Packet.damaged(Flaw::TooLong));
        }
        Ok((self.cipher.open(Kind::Packet, packet.number.0, head, sealed)?, signer.cloned()))
    }
}
