//! Parameters, keys and headers, and the authority that makes keys.

use nicbe::Capacity;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::convert::{Text, rng};
use crate::error::{Result, misuse};

/// A class for a public value that has bytes, with any further methods.
macro_rules! public_value {
    ($name:ident { $($methods:tt)* }) => {
        #[pyclass(frozen, module = "nicbe")]
        pub struct $name(pub nicbe::$name);

        #[pymethods]
        impl $name {
            #[staticmethod]
            fn from_bytes(py: Python<'_>, data: &[u8]) -> Result<Self> {
                Ok(Self(py.detach(|| nicbe::$name::from_bytes(data))?))
            }

            fn to_bytes(&self) -> Vec<u8> {
                self.0.to_bytes().into()
            }

            $($methods)*
        }
    };
}

pub(crate) use public_value;

public_value!(Address {});
public_value!(Header {});
public_value!(Params {
    #[getter]
    fn capacity(&self) -> u16 {
        self.0.capacity().get()
    }
});
public_value!(PublicKey {
    #[getter]
    fn user(&self) -> String {
        self.0.certificate().user().to_string()
    }

    #[getter]
    fn slot(&self) -> u16 {
        self.0.certificate().slot().get()
    }
});

#[pyfunction]
pub fn globe_setup(py: Python<'_>, capacity: u16) -> Result<Params> {
    py.detach(|| Ok(Params(nicbe::globe_setup(Capacity::new(capacity)?, &mut rng()?))))
}

#[pyclass(module = "nicbe")]
pub struct Authority(nicbe::Authority);

#[pymethods]
impl Authority {
    #[new]
    fn new(params: &Params) -> Result<Self> {
        Ok(Self(nicbe::Authority::new(&params.0, &mut rng()?)))
    }

    #[getter]
    fn key(&self) -> String {
        self.0.key().to_string()
    }

    fn key_regis(&mut self, py: Python<'_>, user: Text) -> Result<(PublicKey, SecretKey)> {
        py.detach(|| {
            let (public, secret) = self.0.key_regis(user.user()?, &mut rng()?)?;
            Ok((PublicKey(public), SecretKey(Some(secret))))
        })
    }
}

const TAKEN: &str = "an endpoint has taken this key";

/// An endpoint takes the key, so that no copy outlives what it forgets.
#[pyclass(module = "nicbe")]
pub struct SecretKey(pub Option<nicbe::SecretKey>);

impl SecretKey {
    pub fn get(&self) -> Result<&nicbe::SecretKey> {
        self.0.as_ref().ok_or_else(|| misuse(TAKEN))
    }
}

#[pymethods]
impl SecretKey {
    #[staticmethod]
    fn from_secret_bytes(py: Python<'_>, data: &[u8]) -> Result<Self> {
        Ok(Self(Some(py.detach(|| nicbe::SecretKey::from_secret_bytes(data))?)))
    }

    fn to_secret_bytes<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &self.get()?.to_secret_bytes()))
    }
}

#[pyclass(frozen, module = "nicbe")]
pub struct SenderKey(pub nicbe::SenderKey);

#[pymethods]
impl SenderKey {
    #[new]
    fn new() -> Result<Self> {
        Ok(Self(nicbe::SenderKey::new(&mut rng()?)))
    }

    #[getter]
    fn public_key(&self) -> String {
        self.0.public_key().to_string()
    }

    #[staticmethod]
    fn from_secret_bytes(data: &[u8]) -> Result<Self> {
        Ok(Self(nicbe::SenderKey::from_secret_bytes(data)?))
    }

    fn to_secret_bytes<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        PyBytes::new(py, &self.0.to_secret_bytes())
    }
}

#[pyclass(frozen, eq, module = "nicbe")]
#[derive(PartialEq)]
pub struct SessionKey(pub nicbe::SessionKey);

#[pymethods]
impl SessionKey {
    fn expose_secret(&self) -> &[u8] {
        self.0.expose_secret()
    }
}

#[pyclass(frozen, module = "nicbe")]
pub struct StorageKey(pub nicbe::StorageKey);

#[pymethods]
impl StorageKey {
    #[new]
    fn new() -> Result<Self> {
        Ok(Self(nicbe::StorageKey::new(&mut rng()?)))
    }

    #[staticmethod]
    fn from_secret_bytes(data: &[u8]) -> Result<Self> {
        let bytes = data.try_into().map_err(|_| misuse("a storage key has 32 bytes"))?;
        Ok(Self(nicbe::StorageKey::from_secret_bytes(bytes)))
    }

    fn expose_secret(&self) -> &[u8] {
        self.0.expose_secret()
    }
}
