//! A member's state as one blob. Unless it is authenticated, loading it runs every check that
//! KeyDerive runs.

use alloc::vec::Vec;

use rand_core::CryptoRng;
use zeroize::Zeroizing;

use super::Member;
use super::column::Column;
use super::migrate::saved::{self, SavedChannel};
use super::own_key::OwnKey;
use super::past::Past;
use crate::crypto::StorageKey;
use crate::encoding::{self, Decode, Decoded, Encode, Hasher, Kind, Reader, Tier, Version, Writer};
use crate::error::Result;
use crate::group::Group;
use crate::names::Period;
use crate::roster::Scope;
use crate::scheme::Part;

impl Member {
    /// The canonical encoding, secrets included and not encrypted. Keep it private, and replace the
    /// stored copy in one atomic write.
    #[must_use]
    pub fn to_secret_bytes(&self) -> Zeroizing<Vec<u8>> {
        encoding::write(Kind::Member, self).into()
    }

    /// Reads what [`to_secret_bytes`](Self::to_secret_bytes) wrote.
    ///
    /// It checks every key and share again. The checksum finds damage, but not tampering.
    ///
    /// # Errors
    ///
    /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes, or the error
    /// of the check that a key or certificate in them fails.
    pub fn from_secret_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Member, bytes)
    }

    /// The state, encrypted and authenticated under `key`. It loads in about the time of one
    /// pairing, since nothing in it need be checked again. Replace the stored copy in one atomic
    /// write.
    ///
    /// # Errors
    ///
    /// [`Error::TooLong`](crate::Error::TooLong) if it would pass 2 GiB.
    pub fn to_encrypted_bytes(
        &self,
        key: &StorageKey,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Vec<u8>> {
        Ok(key.encrypt(Kind::Member, self, rng)?.0)
    }

    /// Reads what [`to_encrypted_bytes`](Self::to_encrypted_bytes) wrote.
    ///
    /// # Errors
    ///
    /// [`Error::WrongStorageKey`](crate::Error::WrongStorageKey), or a [decoding
    /// error](crate::Error#decoding-errors) if any byte is changed.
    pub fn from_encrypted_bytes(bytes: &[u8], key: &StorageKey) -> Result<Self> {
        Ok(key.decrypt_whole::<Resumed>(Kind::Member, bytes)?.0)
    }
}

impl Encode for Member {
    fn encode(&self, out: &mut Writer<'_>) {
        let scope = self.group.scope();
        scope.write_with(self.column.params(), out);
        self.group.write_members(out);
        self.key.write(scope, out);
        let others = self.group.members().filter(|holder| holder.slot() != self.slot());
        out.each(others.map(|holder| self.column.share(holder.slot())));
        self.past.write(scope, out);
        out.put(&saved::NO_CHANNELS);
        if out.is_version_2() {
            out.in_tier(Tier::Hourly, |out| out.put(&self.earliest));
        }
    }

    fn version(&self) -> Version {
        Version::two_if(self.earliest.is_some()).max(self.past.version()).max(self.group.version())
    }
}

impl Decode for Member {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        if input.is_authenticated() {
            return Self::read_authenticated(input);
        }
        let member = Self::read_unchecked(input, &mut drop)?;
        let Self { group, key, column, past, .. } = &member;
        let held =
            group.members().filter_map(|holder| Some((holder, *column.share(holder.slot())?)));
        let departed = past
            .departures
            .iter()
            .filter_map(|key| key.identity.certificate().zip(key.share.as_deref().copied()));
        let shares: Vec<_> = held.chain(departed).collect();
        // No generator is at hand, so the coefficients come from a hash of the shares and the key.
        let seed = Hasher::new("stored share check").field(input.whole());
        column.check(key, &shares, seed).map_err(|error| input.refuse(error))?;
        Ok(member)
    }
}

/// A member from authenticated state. A firmware that loads only this links no code to check
/// shares.
struct Resumed(Member);

impl Decode for Resumed {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Member::read_authenticated(input).map(Self)
    }
}

impl Member {
    /// Reads a state that is authenticated, and so needs no check of a key or share.
    pub(crate) fn read_authenticated(input: &mut Reader<'_>) -> Decoded<Self> {
        input.require(input.is_authenticated(), "state")?;
        Self::read_unchecked(input, &mut drop)
    }

    /// Reads all of the state, but checks neither the shares nor the key against their rows. Any
    /// [stored channels](super::migrate) in it go to `take_channel`.
    pub(super) fn read_unchecked(
        input: &mut Reader<'_>,
        take_channel: &mut dyn FnMut(SavedChannel),
    ) -> Decoded<Self> {
        let (scope, params) = Scope::read(input, |part| matches!(part, Part::Member(_)))?;
        let group = Group::read_members(input, scope)?;
        let key = OwnKey::read(input, group.scope())?;
        let own = key.certificate();
        input.require(params.part() == Part::Member(own.slot()), "part")?;

        let mut shares = Vec::new();
        for holder in group.members().filter(|holder| holder.slot() != own.slot()) {
            shares.extend(input.optional(Reader::get)?.map(|share| (holder, share)));
        }
        let past = Past::read(input, group.scope(), own)?;
        saved::read_channels(input, group.scope(), take_channel)?;
        let earliest: Option<Period> =
            if input.is_version_2() { input.in_tier(Tier::Hourly, Reader::get)? } else { None };
        let dated =
            past.former_keys.iter().chain([&key]).filter_map(|key| key.secret.earliest_period());
        let is_covered =
            dated.max().is_none_or(|first| earliest.is_some_and(|earliest| first <= earliest));
        input.require(is_covered, "Period")?;

        let column = Column::new(&params, own, &shares).map_err(|error| input.refuse(error))?;
        Ok(Self { group, key, column, past, earliest, now: None })
    }
}
