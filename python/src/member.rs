//! A member, and opening what is sent to it.

use std::time::SystemTime;

use nicbe::parcel::{Head, Opener, Parcel, Reader};
use nicbe::{Context, Sealed, Sender};
use pyo3::prelude::*;

use crate::convert::{Text, period, rng, time};
use crate::error::Result;
use crate::events::value;
use crate::files;
use crate::group::{Group, Update, public_keys};
use crate::keys::{Address, Header, Params, SecretKey, SessionKey};

#[pyfunction]
pub fn key_derive(
    py: Python<'_>,
    params: &Params,
    group_id: &str,
    secret_key: &SecretKey,
    keys: &Bound<'_, PyAny>,
) -> Result<Member> {
    let keys = public_keys(keys)?;
    py.detach(|| {
        let keys = keys.iter().map(|key| &key.get().0);
        let id = group_id.parse()?;
        Ok(Member(nicbe::key_derive(&params.0, id, secret_key.get()?, keys, &mut rng()?)?))
    })
}

fn author(py: Python<'_>, sender: &Sender) -> Result<Option<Py<PyAny>>> {
    let signer = sender.user().zip(sender.standing());
    signer.map(|(user, it)| value(py, "Author", (user.to_string(), it.is_out()))).transpose()
}

#[pyclass(module = "nicbe")]
pub struct Member(pub nicbe::Member);

impl Member {
    fn unwrap(&self, head: &Head, context: &Text, stored: bool) -> nicbe::Result<Opener> {
        let context = Context::new(context.bytes());
        if stored {
            self.0.unwrap_stored_parcel(head, context, None)
        } else {
            self.0.unwrap_parcel(head, context, None)
        }
    }
}

#[pymethods]
impl Member {
    #[staticmethod]
    fn join(
        py: Python<'_>,
        params: &Params,
        group: &Group,
        secret_key: &SecretKey,
        keys: &Bound<'_, PyAny>,
    ) -> Result<Self> {
        let keys = public_keys(keys)?;
        py.detach(|| {
            let keys = keys.iter().map(|key| &key.get().0);
            Ok(Self(nicbe::Member::join(
                &params.0,
                &group.0,
                secret_key.get()?,
                keys,
                &mut rng()?,
            )?))
        })
    }

    fn group(&self) -> Group {
        Group(self.0.group().clone())
    }

    fn key_update(&mut self, py: Python<'_>, update: Update) -> Result {
        Ok(py.detach(|| self.0.key_update(update.get()))?)
    }

    fn decrypt(&self, py: Python<'_>, address: &Address, header: &Header) -> Result<SessionKey> {
        Ok(SessionKey(py.detach(|| self.0.decrypt(&address.0, &header.0))?))
    }

    fn open(&self, py: Python<'_>, sealed: &[u8], context: Text) -> Result<Py<PyAny>> {
        let context = Context::new(context.bytes());
        let opened = py.detach(|| self.0.open(&Sealed::from_bytes(sealed)?, context))?;
        value(py, "Contents", (opened.plaintext(), author(py, opened.sender())?))
    }

    #[pyo3(signature = (parcel, context, *, stored=false))]
    fn open_parcel(
        &self,
        py: Python<'_>,
        parcel: &[u8],
        context: Text,
        stored: bool,
    ) -> Result<Py<PyAny>> {
        let contents = py.detach(|| {
            let parcel = Parcel::from_bytes(parcel)?;
            self.unwrap(parcel.head(), &context, stored)?.open_all(&parcel)
        })?;
        value(py, "Contents", (contents.plaintext(), author(py, contents.manifest().sender())?))
    }

    #[pyo3(signature = (source, target, context, *, stored=false))]
    fn open_file(
        &self,
        py: Python<'_>,
        source: Py<PyAny>,
        target: Py<PyAny>,
        context: Text,
        stored: bool,
    ) -> Result<Option<Py<PyAny>>> {
        let sender = py.detach(|| {
            let mut source = files::Source::new(source);
            let opener = self.unwrap(&Head::read_from(&mut source)?, &context, stored)?;
            let mut reader = Reader::new(opener, source)?;
            files::copy(&mut reader, &mut files::Target(target))?;
            Result::Ok(reader.manifest().sender().clone())
        })?;
        author(py, &sender)
    }

    #[pyo3(signature = (now=None))]
    fn set_time(&mut self, now: Option<SystemTime>) {
        self.0.set_time(time(now).into());
    }

    fn forget_before(&mut self, py: Python<'_>, time: SystemTime) -> Result {
        py.detach(|| Ok(self.0.forget_before(period(time)?, &mut rng()?)?))
    }
}
