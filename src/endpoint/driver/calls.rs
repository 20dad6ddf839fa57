//! The application's calls that involve more than one part.

use super::{Driver, intake};
use crate::endpoint::link::Amount;
use crate::endpoint::outbox::NewMessage;
use crate::endpoint::random::Randomness;
use crate::endpoint::timing::Timing;
use crate::endpoint::transfer::NewTransfer;
use crate::endpoint::types::{Delivery, Link, MessageId, PeerStatus, Status, To, TransferId};
use crate::endpoint::wire::Content;
use crate::error::Result;
use crate::keys::{PublicKey, SecretKey};
use crate::names::Party;
use crate::net::Piece;
use crate::registry::Vetted;

impl Driver {
    pub(crate) fn send(
        &mut self,
        to: To<'_>,
        content: Content,
        plaintext: &[u8],
        delivery: Delivery,
    ) -> Result<MessageId> {
        let Self { env, journal, random, .. } = self;
        let message = NewMessage::new(to, content, plaintext, delivery, env)?;
        let id = (intake!(self)).send(&message, env, journal, random)?;
        self.membership.announce(env, &mut random.dice);
        if let Some(earlier) = delivery.replaces {
            self.cancel_downlinks(earlier);
        }
        Ok(id)
    }

    pub(crate) fn cancel(&mut self, id: MessageId) -> bool {
        self.outbox.cancel(id, &self.env, &mut self.journal) | self.cancel_downlinks(id)
    }

    fn cancel_downlinks(&mut self, id: MessageId) -> bool {
        self.env.config.link.is_back_end() && self.transmitter.downlinks.cancel(id)
    }

    pub(crate) fn offer(&mut self, transfer: &NewTransfer<'_>) -> Result<TransferId> {
        let Self { env, journal, random, .. } = self;
        let id = self.transfers.sender.add(transfer, &mut self.sequences, env, journal, random)?;
        self.membership.announce(env, &mut random.dice);
        Ok(id)
    }

    /// Either side may have asked for these bytes.
    pub(crate) fn supply(&mut self, id: TransferId, offset: usize, data: &[u8]) -> Result<()> {
        let Self { env, journal, random, .. } = self;
        self.transfers.reader.supply(id, offset, data, env, journal)?;
        let sender = &mut self.transfers.sender;
        let signer = self.keyring.role(&env.view).signing_key();
        if let Some(hash) = sender.supply(id, offset, data, signer)?
            && let Err(error) = sender.offer(id, hash, intake!(self), env, journal, random)
        {
            self.events.refuse(error);
        }
        Ok(())
    }

    pub(crate) fn cancel_transfer(&mut self, id: TransferId) -> bool {
        let Self { env, journal, random, .. } = self;
        if self.transfers.reader.decline(id, env, journal) {
            return true;
        }
        self.transfers.sender.cancel(id, intake!(self), env, journal, random).unwrap_or_else(
            |error| {
                self.events.refuse(error);
                true
            },
        )
    }

    pub(crate) fn set_link(&mut self, link: Link) {
        let Self { env, .. } = self;
        let config = env.config.clone().with_link(link);
        if config == env.config {
            return;
        }
        env.timing = Timing::new(&config, env.view.capacity());
        env.config = config;
        env.peers.all_sleep = env.config.link.is_back_end();
        self.outbox.dispatcher.on_new_link(env);
        self.membership.beacons.on_new_link(env);
        for purpose in self.transmitter.on_new_link(env) {
            self.on_dropped(purpose);
        }
    }

    /// Takes a piece from the application. Nobody else may have it, so it is saved at once.
    pub(crate) fn apply(&mut self, piece: &Piece, vetted: Option<&Vetted>) -> Result<()> {
        self.merge(piece, vetted)?;
        self.journal.request_snapshot();
        self.membership.gossip.spread(piece.party(), Amount::ForEveryone, &self.env);
        Ok(())
    }

    pub(crate) fn rotate(
        &mut self,
        public_key: &PublicKey,
        secret_key: SecretKey,
        random: Randomness,
    ) -> Result<()> {
        self.env.view.rotate(public_key, &secret_key, &mut self.journal)?;
        self.random = random;
        self.on_own_key_changed();
        self.membership.announce(&self.env, &mut self.random.dice);
        Ok(())
    }

    pub(crate) fn status(&self) -> Status {
        let env = &self.env;
        let user = |party| env.view.group().holder(party).map(|holder| holder.user().clone());
        let unconfirmed = self.outbox.unconfirmed();
        let members = env.view.capacity().slots().map(Party::Member);
        Status {
            costly_checks: self.pairings.spent(),
            queued_bytes: self.transmitter.bytes_left()
                + self.outbox.bytes_due(env)
                + self.membership.bytes_due(env),
            is_announcing: self.membership.is_announcing(),
            has_clock_jumped: env.clock.has_jumped(),
            missing_shares: env.view.missing_shares().map(|owner| owner.user().clone()).collect(),
            missing_channels: self
                .inbound
                .requests
                .jobs()
                .filter_map(|due| user(due.job))
                .collect(),
            unconfirmed: unconfirmed
                .filter_map(|(id, slot)| Some((id, user(Party::Member(slot))?)))
                .collect(),
            peers: (members.chain(Party::sender_slots().map(Party::Sender)))
                .filter_map(|party| self.peer_status(party))
                .collect(),
            ..self.events.counters.clone()
        }
    }

    fn peer_status(&self, party: Party) -> Option<PeerStatus> {
        let last_heard = self.env.peers.last_heard(party);
        let is_reader = matches!(party, Party::Member(_));
        let record = self.outbox.records.get(party.slot()).filter(|_| is_reader);
        let record = record.or(last_heard.map(|_| Default::default()))?;
        Some(PeerStatus {
            user: self.env.view.group().holder(party)?.user().clone(),
            party,
            last_heard,
            round_trip: record.round_trip(),
            resends: record.resends.into(),
        })
    }
}
