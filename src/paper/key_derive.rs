//! KeyDerive: a member computes the group key and its own decryption key from public keys alone.
//!
//! ```text
//! Ω = (Y1, Y2) = (Σ A_l, Σ B_l)       d_i = SK_i + dk̂_i       dk̂_i = Σ K_li  for l ≠ i
//! ```
//!
//! The sums run over the members' rows and the vacant slots' placeholders.

use alloc::vec::Vec;

use rand_core::CryptoRng;

use crate::group::Scope;
use crate::hash::Hasher;
use crate::{Group, GroupId, Member, Params, PublicKey, Result, SecretKey, work};

/// **KeyDerive**: becomes a member of the group called `id`, with the holders of `keys`.
///
/// Nothing is sent: each member calls this alone, and all arrive at the same group key. The
/// member's parts of the parameters and keys are enough, and `keys` may include its own or not.
/// Every share is checked.
///
/// The group trusts the [authority](crate::Certificate::authority) that certified `secret_key`.
///
/// # Errors
///
/// - [`ForeignParams`](crate::Error::ForeignParams) or
///   [`ForeignAuthority`](crate::Error::ForeignAuthority): a key is not from where `secret_key` is.
/// - [`SlotTaken`](crate::Error::SlotTaken): two keys are for one slot.
/// - [`MissingShare`](crate::Error::MissingShare): a part was cut for someone else.
/// - [`BadShare`](crate::Error::BadShare) or [`BadPlaceholder`](crate::Error::BadPlaceholder),
///   with the slot at fault.
///
/// # Example
///
/// ```
#[doc = plant!()]
/// let pump = key_derive(&params, plant.clone(), &pump_sk, [&valve_pk], &mut rng)?;
/// let valve = key_derive(&params, plant, &valve_sk, [&pump_pk], &mut rng)?;
/// assert_eq!(pump.group().key(), valve.group().key());
/// # Ok::<(), Error>(())
/// ```
pub fn key_derive<'a>(
    params: &Params,
    id: GroupId,
    secret_key: &SecretKey,
    keys: impl IntoIterator<Item = &'a PublicKey>,
    rng: &mut (impl CryptoRng + ?Sized),
) -> Result<Member> {
    let own = secret_key.certificate();
    let others: Vec<_> = keys.into_iter().filter(|key| key.certificate() != own).collect();
    let members = [own].into_iter().chain(others.iter().map(|key| key.certificate())).cloned();
    let group = Group::assemble(Scope::new(params, own.authority(), id).into(), members)?;
    let shares = work::try_map(&others, |key| Ok((key.certificate(), key.share(own.slot())?)))?;
    Member::new(params, group, secret_key, &shares, Hasher::random("share check", rng))
}
