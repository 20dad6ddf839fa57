//! The public view of a group, and sending to it.

#![allow(clippy::too_many_arguments, reason = "they are Python's keywords")]

use std::time::SystemTime;

use nicbe::parcel::{Draft, Writer};
use nicbe::{Context, KeyUpdate, Slot};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::convert::{Audience, Names, Text, period, rng};
use crate::error::Result;
use crate::files;
use crate::keys::{Address, Header, Params, PublicKey, SecretKey, SenderKey, SessionKey};
use crate::member::Member;

#[pyclass(frozen, module = "nicbe")]
pub struct Join(Py<PublicKey>);

#[pymethods]
impl Join {
    #[new]
    fn new(public_key: Py<PublicKey>) -> Self {
        Self(public_key)
    }
}

#[pyclass(frozen, module = "nicbe")]
pub struct Leave(Slot);

#[pymethods]
impl Leave {
    #[new]
    fn new(slot: u16) -> Result<Self> {
        Ok(Self(Slot::new(slot)?))
    }
}

#[derive(FromPyObject)]
pub enum Update {
    Join(Py<Join>),
    Leave(Py<Leave>),
}

impl Update {
    pub fn get(&self) -> KeyUpdate<'_> {
        match self {
            Self::Join(join) => KeyUpdate::Join(&join.get().0.get().0),
            Self::Leave(leave) => KeyUpdate::Leave(leave.get().0),
        }
    }
}

#[derive(FromPyObject)]
enum Signer<'py> {
    Member(PyRef<'py, Member>),
    SecretKey(PyRef<'py, SecretKey>),
    SenderKey(PyRef<'py, SenderKey>),
}

/// The public keys in any iterable.
pub fn public_keys(keys: &Bound<'_, PyAny>) -> PyResult<Vec<Py<PublicKey>>> {
    keys.try_iter()?.map(|key| Ok(key?.cast_into::<PublicKey>()?.unbind())).collect()
}

#[pyclass(module = "nicbe")]
pub struct Group(pub nicbe::Group);

impl Group {
    fn draft<'a>(
        &'a self,
        audience: Audience,
        signer: &'a Option<Signer<'_>>,
        dated: Option<SystemTime>,
    ) -> Result<Draft<'a>> {
        let draft = Draft::to(audience.among(&self.0)?);
        let draft = match signer {
            Some(Signer::Member(member)) => draft.signed_by(member.0.secret_key()),
            Some(Signer::SecretKey(key)) => draft.signed_by(key.get()?),
            Some(Signer::SenderKey(key)) => draft.signed_by_sender(&key.0),
            None => draft,
        };
        Ok(match dated {
            Some(time) => draft.dated(period(time)?),
            None => draft,
        })
    }
}

#[pymethods]
impl Group {
    #[new]
    fn new(
        py: Python<'_>,
        params: &Params,
        authority: &str,
        group_id: &str,
        keys: &Bound<'_, PyAny>,
    ) -> Result<Self> {
        let keys = public_keys(keys)?;
        py.detach(|| {
            let keys = keys.iter().map(|key| &key.get().0);
            Ok(Self(nicbe::Group::new(&params.0, authority.parse()?, group_id.parse()?, keys)?))
        })
    }

    #[getter]
    fn members(&self) -> Vec<String> {
        self.0.members().map(|member| member.user().to_string()).collect()
    }

    fn key_update(&mut self, py: Python<'_>, update: Update) -> Result {
        Ok(py.detach(|| self.0.key_update(update.get()))?)
    }

    #[pyo3(signature = (*, only=None, excluding=None))]
    fn encrypt(
        &self,
        py: Python<'_>,
        only: Names<'_, '_>,
        excluding: Names<'_, '_>,
    ) -> Result<(Address, Header, SessionKey)> {
        let audience = Audience::new(only, excluding)?;
        py.detach(|| {
            let recipients = audience.among(&self.0)?;
            let (header, key) = recipients.encrypt(&mut rng()?)?;
            Ok((Address(recipients.address()), Header(header), SessionKey(key)))
        })
    }

    #[pyo3(signature = (plaintext, context, *, only=None, excluding=None))]
    fn seal(
        &self,
        py: Python<'_>,
        plaintext: &[u8],
        context: Text,
        only: Names<'_, '_>,
        excluding: Names<'_, '_>,
    ) -> Result<Vec<u8>> {
        let audience = Audience::new(only, excluding)?;
        py.detach(|| {
            let context = Context::new(context.bytes());
            Ok(audience.among(&self.0)?.seal(plaintext, context, &mut rng()?)?.to_bytes())
        })
    }

    #[pyo3(signature = (plaintext, context, *, signed_by, only=None, excluding=None, dated=None))]
    fn seal_parcel<'py>(
        &self,
        py: Python<'py>,
        plaintext: &[u8],
        context: Text,
        signed_by: Option<Signer<'_>>,
        only: Names<'_, '_>,
        excluding: Names<'_, '_>,
        dated: Option<SystemTime>,
    ) -> Result<Bound<'py, PyBytes>> {
        let draft = self.draft(Audience::new(only, excluding)?, &signed_by, dated)?;
        let mut rng = rng()?;
        let parcel =
            py.detach(|| draft.seal(plaintext, Context::new(context.bytes()), &mut rng))?;
        Ok(PyBytes::new(py, parcel.as_bytes()))
    }

    #[pyo3(signature = (source, target, context, *, signed_by, only=None, excluding=None, dated=None))]
    fn seal_file(
        &self,
        py: Python<'_>,
        source: Py<PyAny>,
        target: Py<PyAny>,
        context: Text,
        signed_by: Option<Signer<'_>>,
        only: Names<'_, '_>,
        excluding: Names<'_, '_>,
        dated: Option<SystemTime>,
    ) -> Result {
        let draft = self.draft(Audience::new(only, excluding)?, &signed_by, dated)?;
        py.detach(|| {
            let context = Context::new(context.bytes());
            let mut writer = Writer::new(&draft, context, files::Target(target), &mut rng()?)?;
            files::copy(&mut files::Source::new(source), &mut writer)?;
            Ok(writer.finish().map(drop)?)
        })
    }
}
