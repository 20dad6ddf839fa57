//! An endpoint's calls. It is polled through its store.

#![allow(clippy::too_many_arguments, reason = "they are Python's keywords")]

use std::time::{Duration, SystemTime};

use nicbe::endpoint::{self, Delivery};
use nicbe::net::Piece;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::convert::{Audience, Names, Text, datetime, rng, time};
use crate::error::{Result, misuse};
use crate::events::{self, parties};
use crate::group::Group;
use crate::keys::{SecretKey, SenderKey, StorageKey};
use crate::link::Config;
use crate::registry::Kit;

/// A class for a number that only an endpoint gives out.
macro_rules! id {
    ($name:ident) => {
        #[pyclass(frozen, eq, ord, hash, module = "nicbe")]
        #[derive(PartialEq, PartialOrd, Hash)]
        pub struct $name(pub endpoint::$name);

        #[pymethods]
        impl $name {
            fn __int__(&self) -> u64 {
                self.0.get()
            }

            fn __repr__(&self) -> String {
                self.0.to_string()
            }
        }
    };
}

id!(MessageId);
id!(TransferId);

#[pyclass(module = "nicbe")]
pub struct Endpoint(pub endpoint::Endpoint);

#[pymethods]
impl Endpoint {
    #[staticmethod]
    #[pyo3(signature = (kit, key, config, storage_key, *, now=None))]
    fn member(
        py: Python<'_>,
        kit: &Kit,
        key: &mut SecretKey,
        config: &Config,
        storage_key: &StorageKey,
        now: Option<SystemTime>,
    ) -> Result<Self> {
        py.detach(|| {
            // It is given a copy, so that a refusal does not cost the caller its only key.
            let copy = nicbe::SecretKey::from_secret_bytes(&key.get()?.to_secret_bytes())?;
            let config = config.0.clone();
            let rng = &mut rng()?;
            let started =
                endpoint::Endpoint::member(&kit.0, copy, config, &storage_key.0, time(now), rng)?;
            key.0 = None;
            Ok(Self(started))
        })
    }

    #[staticmethod]
    #[pyo3(signature = (kit, key, config, storage_key, *, now=None))]
    fn sender(
        py: Python<'_>,
        kit: &Kit,
        key: &SenderKey,
        config: &Config,
        storage_key: &StorageKey,
        now: Option<SystemTime>,
    ) -> Result<Self> {
        py.detach(|| {
            let copy = nicbe::SenderKey::from_secret_bytes(&key.0.to_secret_bytes())?;
            let config = config.0.clone();
            let rng = &mut rng()?;
            Ok(Self(endpoint::Endpoint::sender(
                &kit.0,
                copy,
                config,
                &storage_key.0,
                time(now),
                rng,
            )?))
        })
    }

    #[pyo3(signature = (frame, *, now=None))]
    fn handle_frame(
        &mut self,
        py: Python<'_>,
        frame: PyBackedBytes,
        now: Option<SystemTime>,
    ) -> Result<Option<String>> {
        if self.0.is_back_end() {
            return Err(nicbe::Error::WrongLinkEnd.into());
        }
        py.detach(|| self.0.handle_frame(&frame, time(now)));
        Ok(self.0.frame_origin().and_then(|party| events::user_of(party, self.0.group())))
    }

    #[pyo3(signature = (user, frame, *, now=None))]
    fn handle_uplink(
        &mut self,
        py: Python<'_>,
        user: Text,
        frame: PyBackedBytes,
        now: Option<SystemTime>,
    ) -> Result {
        if !self.0.is_back_end() {
            return Err(nicbe::Error::WrongLinkEnd.into());
        }
        let user = user.user()?;
        let found = parties(self.0.group()).find(|(_, name)| **name == user).map(|(it, _)| it);
        let party = found.ok_or(nicbe::Error::UnknownUser(user))?;
        py.detach(|| self.0.handle_uplink(party, &frame, time(now)));
        Ok(())
    }

    #[pyo3(signature = (
        plaintext, *, timeout, only=None, excluding=None, urgent=false, replacing=None,
        expires_after=None, now=None,
    ))]
    fn send(
        &mut self,
        plaintext: &[u8],
        timeout: Option<Duration>,
        only: Names<'_, '_>,
        excluding: Names<'_, '_>,
        urgent: bool,
        replacing: Option<&MessageId>,
        expires_after: Option<Duration>,
        now: Option<SystemTime>,
    ) -> Result<MessageId> {
        let delivery = timeout.map_or(Delivery::once(), Delivery::confirmed);
        let delivery = if urgent { delivery.urgent() } else { delivery };
        let delivery = replacing.map_or(delivery, |earlier| delivery.replacing(earlier.0));
        let delivery = expires_after.map_or(delivery, |span| delivery.expires_after(span));
        let audience = Audience::new(only, excluding)?;
        Ok(MessageId(self.0.send(audience.to(), plaintext, delivery, time(now))?))
    }

    #[pyo3(signature = (id, *, now=None))]
    fn cancel(&mut self, id: &MessageId, now: Option<SystemTime>) -> bool {
        self.0.cancel(id.0, time(now))
    }

    #[pyo3(signature = (size, label, *, timeout, only=None, excluding=None, now=None))]
    fn offer(
        &mut self,
        size: usize,
        label: Text,
        timeout: Duration,
        only: Names<'_, '_>,
        excluding: Names<'_, '_>,
        now: Option<SystemTime>,
    ) -> Result<TransferId> {
        let audience = Audience::new(only, excluding)?;
        Ok(TransferId(self.0.offer(audience.to(), size, label.bytes(), timeout, time(now))?))
    }

    #[pyo3(signature = (id, offset, data, *, now=None))]
    fn supply(
        &mut self,
        id: &TransferId,
        offset: usize,
        data: PyBackedBytes,
        now: Option<SystemTime>,
    ) -> Result {
        Ok(self.0.supply(id.0, offset, &data, time(now))?)
    }

    #[pyo3(signature = (id, *, now=None))]
    fn accept(&mut self, id: &TransferId, now: Option<SystemTime>) -> Result {
        Ok(self.0.accept(id.0, time(now))?)
    }

    #[pyo3(signature = (id, *, now=None))]
    fn cancel_transfer(&mut self, id: &TransferId, now: Option<SystemTime>) -> bool {
        self.0.cancel_transfer(id.0, time(now))
    }

    fn transfers(&self, py: Python<'_>) -> Result<Vec<Py<PyAny>>> {
        self.0.transfers().iter().map(|transfer| events::transfer(py, transfer)).collect()
    }

    #[pyo3(signature = (revocation, *, timeout, now=None))]
    fn apply_confirmed(
        &mut self,
        revocation: &[u8],
        timeout: Duration,
        now: Option<SystemTime>,
    ) -> Result<MessageId> {
        Ok(MessageId(self.0.apply_confirmed(
            &Piece::from_bytes(revocation)?,
            timeout,
            time(now),
        )?))
    }

    #[pyo3(signature = (kit, *, now=None))]
    fn apply_kit(&mut self, py: Python<'_>, kit: &Kit, now: Option<SystemTime>) -> Result {
        Ok(py.detach(|| self.0.apply_kit(&kit.0, time(now)))?)
    }

    #[pyo3(signature = (*, now=None))]
    fn confirm_clock(&mut self, now: Option<SystemTime>) {
        self.0.confirm_clock(time(now));
    }

    #[getter]
    fn next_wake(&self) -> SystemTime {
        datetime(self.0.next_wake())
    }

    fn group(&self) -> Group {
        Group(self.0.group().clone())
    }

    fn status<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyAny>> {
        let json = serde_json::to_string(&self.0.status()).map_err(|it| misuse(&it.to_string()))?;
        Ok(py.import("json")?.call_method1("loads", (json,))?)
    }
}
