//! Receiving on channels.

use super::Member;
use super::open::Unsealed;
use super::parcels::Headers;
use super::signers::Signers;
use crate::channel::{
    Accepted, ChannelId, InboundChannel, Incoming, Opening, OpeningForm, Origin, Packet, Received,
    ReplayFilter,
};
use crate::encoding::Kind;
use crate::error::{Error, Flaw, Result};
use crate::keys::Identity;
use crate::message::{Audience, Context, Hint, Opened};
use crate::parcel::{Contents, Head, Repair};

impl Member {
    /// Starts to receive on the [channel](crate::channel) that `opening` opens.
    ///
    /// Accepting an opening again changes nothing. Anyone can send one, so to decide by its opener
    /// before anything is stored, call [`inspect_channel`](Self::inspect_channel).
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open) or [`open_parcel`](Self::open_parcel); [`Error::ChannelClosed`];
    /// and [`Error::Limit`] at 1,024 open channels
    /// or 65,536 in all. Channels that members sign are counted apart from the others, so strangers
    /// cannot use up their room.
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
        if let Some(entry) = self.inbox.get(id) {
            entry.live.iter().try_for_each(|live| self.check_opener(live))?;
            return self.accepted(id);
        }
        let incoming = self.inspect_channel(opening, context, hints)?;
        self.check_opener(&incoming.channel)?;
        self.accept_incoming(incoming)
    }

    /// Reads an opening and stores nothing, so that you can decide by its opener. It reports the
    /// opener's standing, and refuses none for it.
    ///
    /// # Errors
    ///
    /// As [`open_with_hints`](Self::open_with_hints).
    pub fn inspect_channel(
        &self,
        opening: &Opening,
        context: Context<'_>,
        hints: &[Hint],
    ) -> Result<Incoming> {
        self.inspect(opening, context, hints, None)
    }

    /// [`inspect_channel`](Self::inspect_channel), for an opening that gave [`Error::MissingKeys`].
    ///
    /// # Errors
    ///
    /// As [`unwrap_parcel_from_any_signer`](Self::unwrap_parcel_from_any_signer).
    pub fn inspect_channel_with_repair(
        &self,
        opening: &Opening,
        context: Context<'_>,
        repair: &Repair,
    ) -> Result<Incoming> {
        self.inspect(opening, context, &[], Some(repair))
    }

    fn inspect(
        &self,
        opening: &Opening,
        context: Context<'_>,
        hints: &[Hint],
        repair: Option<&Repair>,
    ) -> Result<Incoming> {
        let (Unsealed { opened, export, reader }, opener) = match &opening.0 {
            OpeningForm::Sealed(envelope) => {
                let unsealed = self.unseal(envelope, context, hints, Signers::Any)?;
                let opener = unsealed
                    .opened
                    .sender()
                    .signer()
                    .map(|by| Identity::Member(by.certificate().clone()));
                (unsealed, opener)
            }
            OpeningForm::Parcel(parcel) => {
                let mut opener =
                    self.unwrap_head(parcel.head(), context, repair, Signers::Any, Headers::Any)?;
                let Contents { plaintext, manifest } = opener.open_all(parcel)?;
                let opened =
                    Opened { plaintext, sender: manifest.sender, audience: Audience::Verified };
                let export = opener.keys.binding.export(&opener.source.key);
                (Unsealed { opened, export, reader: opener.reader }, opener.source.signer)
            }
        };
        let packets_signed = match opened.plaintext() {
            [0] => false,
            [1] if opener.is_some() => true,
            _ => return Err(Kind::Opening.damaged(Flaw::Field("mode"))),
        };
        let id = opening.id(context);
        let channel = InboundChannel {
            cipher: id.cipher(&export),
            opener: opener.map(Into::into),
            packets_signed,
            audience: opened.audience,
            seen: ReplayFilter::default(),
            is_from_parcel: opening.head().is_some(),
        };
        Ok(Incoming {
            id,
            group: self.group.scope().digest,
            reader: reader.fingerprint(),
            serial: reader.serial(),
            period: opening.head().and_then(Head::period),
            opener: opened.sender,
            channel,
        })
    }

    fn check_opener(&self, channel: &InboundChannel) -> Result<()> {
        match &channel.opener {
            Some(opener) if channel.is_from_parcel => self.check_signer(opener),
            _ => Ok(()),
        }
    }

    /// Starts to receive on a channel that this member has [inspected](Self::inspect_channel).
    ///
    /// # Errors
    ///
    /// [`Error::ChannelClosed`] or [`Error::Limit`], as in [`accept_channel`](Self::accept_channel);
    /// [`Error::WrongGroup`] or [`Error::KeyMismatch`] unless it still has the key that read it.
    pub fn accept_incoming(&mut self, incoming: Incoming) -> Result<Accepted> {
        if incoming.group != self.group.scope().digest {
            return Err(Error::WrongGroup);
        }
        let reader =
            self.own_key(incoming.serial).map(|key| key.secret.certificate().fingerprint());
        if reader != Some(incoming.reader) {
            return Err(Error::KeyMismatch);
        }
        self.check_period(incoming.period)?;
        let id = incoming.id;
        if self.inbox.get(id).is_none() {
            self.inbox.insert(incoming, &self.group)?;
        }
        self.accepted(id)
    }

    fn accepted(&self, id: ChannelId) -> Result<Accepted> {
        let live = self.inbox.get(id).and_then(|entry| entry.live.as_ref());
        Ok(self.describe(id, live.ok_or(Error::ChannelClosed)?))
    }

    fn describe(
        &self,
        id: ChannelId,
        InboundChannel { opener, audience, .. }: &InboundChannel,
    ) -> Accepted {
        Accepted { id, opener: self.sender(opener.as_deref()), audience: *audience }
    }

    /// Opens a packet of an accepted [channel](crate::channel), once.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownChannel`] until its opening is accepted; [`Error::Replayed`];
    /// [`Error::TooOld`] if 256 gaps have opened since its own; [`Error::Damaged`] or
    /// [`Error::BadSignature`] if it was changed. If a parcel opened the channel, [`Error::SignerOut`]
    /// once its opener is out, or [`Error::TimeNeeded`].
    pub fn open_packet(&mut self, packet: &Packet) -> Result<Received> {
        self.receive(packet, Signers::InGoodStanding)
    }

    /// [`open_packet`](Self::open_packet), even if the channel's opener is revoked, superseded or
    /// expired. **A thief may hold such a key.**
    ///
    /// # Errors
    ///
    /// As [`open_packet`](Self::open_packet), but for the opener's standing.
    pub fn open_packet_from_any_signer(&mut self, packet: &Packet) -> Result<Received> {
        self.receive(packet, Signers::Any)
    }

    fn receive(&mut self, packet: &Packet, policy: Signers) -> Result<Received> {
        let mut outcome = Err(Error::UnknownChannel);
        for (id, live) in self.inbox.tagged(packet.channel) {
            outcome = packet
                .open(id, &live.cipher, live.packet_signer())
                .map(|plaintext| (id, live, plaintext));
            if outcome.is_ok() {
                break;
            }
        }
        let (channel, live, plaintext) = outcome?;
        if policy == Signers::InGoodStanding {
            self.check_opener(live)?;
        }
        let origin = Origin::new(self.sender(live.packet_signer()));
        self.inbox.record(channel, packet.number)?;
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

    /// The channels that are open. One from [`Channel::new`](crate::channel::Channel::new) goes on when
    /// its opener leaves, until you [close](Self::close_channel) it.
    pub fn channels(&self) -> impl Iterator<Item = Accepted> {
        self.inbox.live().map(|(id, live)| self.describe(id, live))
    }
}
