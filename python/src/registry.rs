//! Who is in a group, and the kits that tell its parties.

use nicbe::net::Piece;
use nicbe::{Dating, GroupId};
use pyo3::prelude::*;

use crate::convert::{Text, rng};
use crate::error::Result;
use crate::group::Group;
use crate::keys::{Params, SecretKey, public_value};
use crate::member::Member;

public_value!(Kit {
    fn start_member(&self, py: Python<'_>, key: &SecretKey) -> Result<Member> {
        py.detach(|| Ok(Member(self.0.start_member(key.get()?, &mut rng()?)?)))
    }

    fn update_member(&self, py: Python<'_>, member: &mut Member) -> Result {
        Ok(py.detach(|| self.0.update_member(&mut member.0))?)
    }

    fn start_group(&self, py: Python<'_>) -> Result<Group> {
        Ok(Group(py.detach(|| self.0.start_group())?))
    }
});

#[pyclass(frozen, module = "nicbe")]
pub struct Directory(nicbe::Directory);

#[pymethods]
impl Directory {
    #[staticmethod]
    fn from_bytes(py: Python<'_>, data: &[u8], authority: &str) -> Result<Self> {
        Ok(Self(py.detach(|| nicbe::Directory::from_bytes(data, authority.parse()?))?))
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    #[getter]
    fn authority(&self) -> String {
        self.0.authority().to_string()
    }

    #[getter]
    fn users(&self) -> Vec<String> {
        self.0.users().map(ToString::to_string).collect()
    }

    fn kit(&self, py: Python<'_>, user: Text) -> Result<Kit> {
        py.detach(|| Ok(Kit(self.0.kit(&user.user()?)?)))
    }

    fn revocations(&self, user: Text) -> Result<Vec<Vec<u8>>> {
        Ok(self.0.revocations(&user.user()?)?.iter().map(Piece::to_bytes).collect())
    }

    fn group(&self, py: Python<'_>) -> Result<Group> {
        Ok(Group(py.detach(|| self.0.group())?))
    }
}

#[pyclass(module = "nicbe")]
pub struct Registry(pub nicbe::Registry);

#[pymethods]
impl Registry {
    #[new]
    #[pyo3(signature = (params, name, *, dated=true))]
    fn new(py: Python<'_>, params: &Params, name: Text, dated: bool) -> Result<Self> {
        let dating = if dated { Dating::Dated } else { Dating::Undated };
        let id = GroupId::closed(name.bytes())?;
        py.detach(|| Ok(Self(nicbe::Registry::with_dating(&params.0, id, dating, &mut rng()?)?)))
    }

    fn enrol(&mut self, py: Python<'_>, user: Text) -> Result<SecretKey> {
        py.detach(|| Ok(SecretKey(Some(self.0.enrol(&user.user()?, &mut rng()?)?))))
    }

    fn replace(&mut self, py: Python<'_>, user: Text) -> Result<SecretKey> {
        py.detach(|| Ok(SecretKey(Some(self.0.replace(&user.user()?, &mut rng()?)?))))
    }

    fn revoke(&mut self, py: Python<'_>, user: Text) -> Result {
        py.detach(|| Ok(self.0.revoke(&user.user()?)?))
    }

    fn admit_sender(&mut self, user: Text, public_key: &str) -> Result {
        Ok(self.0.admit_sender(&user.user()?, public_key.parse()?)?)
    }

    fn kit(&self, py: Python<'_>, user: Text) -> Result<Kit> {
        py.detach(|| Ok(Kit(self.0.directory().kit(&user.user()?)?)))
    }

    fn directory(&self, py: Python<'_>) -> Directory {
        Directory(py.detach(|| self.0.directory().clone()))
    }
}
