//! Starting an endpoint from a store that makes its own writes, and polling it through one.

use rand_core::{CryptoRng, Rng};

use super::{NonceSalt, Tiers};
use crate::crypto::StorageKey;
use crate::endpoint::api::Endpoint;
use crate::endpoint::driver::{Snapshot, Start, Store, Written};
use crate::endpoint::journal::Records;
use crate::endpoint::random::SecretRng;
use crate::endpoint::storage::{Format, Loaded};
use crate::endpoint::types::{Config, Output, Time};
use crate::names::Capacity;

pub(crate) trait TierStore {
    type Error;

    /// Its files, while they can be added to. After any failure they cannot.
    fn tiers(&mut self) -> Option<&mut Tiers>;

    /// Gives the bytes written, or none if it is time for a snapshot.
    fn append(&mut self, records: &Records, of: Capacity) -> Result<Option<usize>, Self::Error>;

    /// Gives the bytes written.
    fn save(
        &mut self,
        state: &Snapshot<'_>,
        key: &StorageKey,
        rng: &mut SecretRng,
    ) -> Result<usize, Self::Error>;

    /// The bytes of messages that it can hold.
    fn room(&self, capacity: Capacity) -> usize;
}

/// Starts the endpoint that `store` has just loaded.
pub(crate) fn start(
    store: &mut impl TierStore,
    Loaded { state, format }: Loaded,
    config: Config,
    key: &StorageKey,
    now: Time,
    rng: &mut (impl CryptoRng + ?Sized),
) -> Endpoint {
    // No record may follow one of another format.
    let tiers = store.tiers().filter(|_| format == Format::Current);
    let start = if tiers.is_some() { Start::ResumedInPlace } else { Start::Resumed };
    let mut random = state.randomness(now, rng);
    let mut nonce_salt = NonceSalt::default();
    random.secret.fill_bytes(&mut nonce_salt);
    let last_block = tiers.map(|tiers| {
        tiers.nonce_salt = nonce_salt;
        tiers.hourly.chain_tag
    });
    let mut endpoint = Endpoint::start(*state, start, config, key, random, now);
    endpoint.driver.env.message_room = store.room(endpoint.driver.env.view.capacity());
    if let Some(last_block) = last_block {
        endpoint.blob.move_to_store(last_block);
    }
    endpoint
}

pub(crate) fn poll<S: TierStore>(
    store: &mut S,
    Endpoint { driver, blob }: &mut Endpoint,
    now: Time,
) -> Result<Option<Output>, S::Error> {
    if !store.tiers().is_some_and(|tiers| blob.is_in_store(tiers.hourly.chain_tag)) {
        driver.journal.request_snapshot();
    }
    driver.advance_time(now);
    let capacity = driver.env.view.capacity();
    let output = driver.poll(&mut Writer { store, key: blob.key(), capacity })?;
    if let Some(tiers) = store.tiers() {
        blob.move_to_store(tiers.hourly.chain_tag);
    }
    Ok(output)
}

/// A store, while one endpoint is polled through it.
struct Writer<'a, S> {
    store: &'a mut S,
    key: &'a StorageKey,
    capacity: Capacity,
}

impl<S: TierStore> Writer<'_, S> {
    fn written(&self, len: usize) -> Written {
        Written { len, output: None, message_room: self.store.room(self.capacity) }
    }
}

impl<S: TierStore> Store for Writer<'_, S> {
    type Error = S::Error;

    fn append(&mut self, records: &Records) -> Result<Option<Written>, S::Error> {
        Ok(self.store.append(records, self.capacity)?.map(|len| self.written(len)))
    }

    fn save(&mut self, state: &Snapshot<'_>, rng: &mut SecretRng) -> Result<Written, S::Error> {
        self.store.save(state, self.key, rng).map(|len| self.written(len))
    }
}
