//! What to do about an error.

use super::{Error, Limit};

/// What to do about an [`Error`], for code that does not tell its variants apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Remedy {
    /// The same call may succeed once this party has caught up with the group, made room or
    /// settled its clock. An error that waiting is known not to cure never has this remedy.
    /// Forged input can still look early, so bound how often you try.
    TryLater,
    /// An argument is wrong, or the call does not suit this party. The error's text says what to
    /// give or call instead.
    FixCall,
    /// The object is damaged, forged, out of date or for someone else. Discard it and carry on. If
    /// it was your own saved state, you need another copy.
    DropInput,
    /// No other argument and no wait will help: the build, the system, the parameters or the
    /// authority must change. Tell an operator.
    Stop,
}

impl Error {
    /// What to do about this error.
    ///
    /// It depends on the error alone, and not on where the input came from. So where the only
    /// argument came from a peer, [`FixCall`](Remedy::FixCall) too means to drop it.
    ///
    /// ```
    /// use nicbe::net::Piece;
    /// use nicbe::{Remedy, Slot};
    ///
    /// assert_eq!(Piece::from_bytes(b"noise").unwrap_err().remedy(), Remedy::DropInput);
    /// assert_eq!(Slot::new(0).unwrap_err().remedy(), Remedy::FixCall);
    /// ```
    #[must_use]
    pub fn remedy(&self) -> Remedy {
        match self {
            Self::UnknownRoster(_)
            | Self::UnknownSigner(_)
            | Self::MissingKeys { has_departed: false, .. }
            | Self::ShareBeforeJoin(_)
            | Self::UnknownChannel
            | Self::ClockJump => Remedy::TryLater,

            Self::OutOfRange(_)
            | Self::InvalidText(_)
            | Self::IdLength(_)
            | Self::HexLength { .. }
            | Self::HexDigit(_)
            | Self::TooLong(_)
            | Self::BadChunk
            | Self::MissingShare { .. }
            | Self::KeyMismatch
            | Self::NoSuchSlot { .. }
            | Self::SlotTaken(_)
            | Self::SlotVacant(_)
            | Self::Full(_)
            | Self::UnknownUser(_)
            | Self::SimilarUser { .. }
            | Self::RosterMismatch(_)
            | Self::NoRecipients
            | Self::Revoked(_)
            | Self::NoGrant(_)
            | Self::NameTaken(_)
            | Self::NeverAdmitted(_)
            | Self::UserRevoked(_)
            | Self::NotRevoked(_)
            | Self::DirectoryMismatch
            | Self::ForeignGrant
            | Self::OpenGroup
            | Self::TimeNeeded
            | Self::NoCredential
            | Self::CheckpointExpired
            | Self::NotHeld
            | Self::NoCertificates
            | Self::MissingKeys { has_departed: true, .. }
            | Self::RepeatedGroup
            | Self::PeriodOutOfRange(_)
            | Self::LongStep { .. }
            | Self::WrongStorageKey
            | Self::WrongLinkEnd
            | Self::WrongRole => Remedy::FixCall,

            Self::NotAnObject
            | Self::UnsupportedVersion(_)
            | Self::WrongKind { .. }
            | Self::Damaged { .. }
            | Self::ForeignParams
            | Self::ForeignAuthority
            | Self::WrongGroup
            | Self::BadSignature(_)
            | Self::BadProof(_)
            | Self::BadShare { .. }
            | Self::BadHint
            | Self::BadContribution { .. }
            | Self::NotInTranscript
            | Self::StaleKey(_)
            | Self::StaleCheckpoint
            | Self::NotARecipient
            | Self::ChannelClosed
            | Self::Replayed
            | Self::TooOld
            | Self::Unsigned
            | Self::SignerOut { .. }
            | Self::WrongRepair
            | Self::Forgotten { .. }
            | Self::PastDeadline
            | Self::Replaced
            | Self::DatingMismatch
            | Self::UnknownTransfer
            | Self::Undated => Remedy::DropInput,

            Self::NoRandomness | Self::BadPlaceholder(_) | Self::DegenerateKey => Remedy::Stop,

            Self::Limit(limit) => limit.remedy(),
        }
    }
}

impl Limit {
    fn remedy(self) -> Remedy {
        match self {
            Self::SendQueue
            | Self::Arrivals
            | Self::Pairings
            | Self::Signatures
            | Self::Transfers
            | Self::MessageRoom
            | Self::WaitingKeys => Remedy::TryLater,
            Self::MessageLength
            | Self::Certificates
            | Self::Contributions
            | Self::Senders
            | Self::Parts => Remedy::FixCall,
            Self::Revocations
            | Self::Checkpoints
            | Self::Admissions
            | Self::RevokedKeys
            | Self::Directory => Remedy::Stop,
        }
    }
}

#[cfg(test)]
mod tests {
    use rand_chacha::ChaCha20Rng;
    use rand_core::SeedableRng;

    use crate::net::{Node, Observer, Piece};
    use crate::*;

    fn pair(rng: &mut ChaCha20Rng) -> (Params, Authority, [Node; 2]) {
        let params = globe_setup(Capacity::new(2).unwrap(), rng);
        let mut authority = Authority::new(&params, rng);
        let nodes = ["pump", "valve"].map(|name| {
            let (public, secret) = authority.key_regis(UserId::new(name).unwrap(), rng).unwrap();
            Node::new(&params, GroupId::new("plant").unwrap(), &public, &secret, rng).unwrap()
        });
        (params, authority, nodes)
    }

    #[test]
    fn a_message_that_is_early_opens_later() {
        let rng = &mut ChaCha20Rng::seed_from_u64(1);
        let (.., [mut pump, mut valve]) = pair(rng);
        pump.apply(&valve.join_piece()).unwrap();
        let context = Context::new("commands");
        let sealed = pump.group().everyone().unwrap().seal(b"open", context, rng).unwrap();

        assert_eq!(valve.member().open(&sealed, context).unwrap_err().remedy(), Remedy::TryLater);
        valve.apply(&pump.join_piece_for(valve.member().slot()).unwrap()).unwrap();
        assert_eq!(valve.member().open(&sealed, context).unwrap().plaintext(), b"open");
    }

    #[test]
    fn a_mistaken_call_is_to_be_fixed() {
        let rng = &mut ChaCha20Rng::seed_from_u64(2);
        let (_, mut authority, [pump, _]) = pair(rng);
        let stranger = UserId::new("fan").unwrap();
        assert_eq!(pump.group().only([&stranger]).unwrap_err().remedy(), Remedy::FixCall);
        assert_eq!(authority.key_regis(stranger, rng).unwrap_err().remedy(), Remedy::FixCall);
    }

    #[test]
    fn a_damaged_piece_is_dropped_and_never_stops_its_reader() {
        let rng = &mut ChaCha20Rng::seed_from_u64(3);
        let (params, mut authority, [pump, _]) = pair(rng);
        let revocation = authority.revoke(pump.group(), &UserId::new("pump").unwrap()).unwrap();
        let mut observer =
            Observer::new(&params, authority.key(), pump.group().id().clone()).unwrap();
        let bytes = revocation[0].to_bytes();
        for at in 0..bytes.len() {
            let mut damaged = bytes.clone();
            damaged[at] ^= 1;
            let error = Piece::from_bytes(&damaged).and_then(|piece| observer.apply(&piece));
            match error.unwrap_err() {
                error @ Error::NoSuchSlot { .. } => assert_eq!(error.remedy(), Remedy::FixCall),
                error => assert_eq!(error.remedy(), Remedy::DropInput, "byte {at}: {error}"),
            }
        }
    }

    #[test]
    fn what_only_another_call_can_bring_is_not_waited_for() {
        for error in [Error::NotHeld, Error::CheckpointExpired, Error::NoCredential] {
            assert_eq!(error.remedy(), Remedy::FixCall, "{error}");
        }
    }

    #[test]
    fn a_limit_says_whether_it_passes() {
        assert_eq!(Error::Limit(Limit::SendQueue).remedy(), Remedy::TryLater);
        assert_eq!(Error::Limit(Limit::MessageLength).remedy(), Remedy::FixCall);
        assert_eq!(Error::Limit(Limit::Senders).remedy(), Remedy::FixCall);
        assert_eq!(Error::Limit(Limit::Checkpoints).remedy(), Remedy::Stop);
    }
}
