//! A locked folder, which keeps an endpoint, a registry or a member.

use std::path::PathBuf;
use std::time::SystemTime;

use nicbe::endpoint;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyTuple};

use crate::convert::{rng, time};
use crate::endpoint::Endpoint;
use crate::error::{Result, misuse};
use crate::events;
use crate::keys::StorageKey;
use crate::link::Config;
use crate::member::Member;
use crate::registry::Registry;

#[pyclass(module = "nicbe")]
pub struct FileStore(Option<endpoint::FileStore>);

impl FileStore {
    fn get(&mut self) -> Result<&mut endpoint::FileStore> {
        self.0.as_mut().ok_or_else(|| misuse("the store is closed"))
    }
}

#[pymethods]
impl FileStore {
    #[new]
    fn new(py: Python<'_>, folder: PathBuf) -> Result<Self> {
        Ok(Self(Some(py.detach(|| endpoint::FileStore::open(folder))?)))
    }

    fn close(&mut self) {
        self.0 = None;
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (*_details))]
    fn __exit__(&mut self, _details: &Bound<'_, PyTuple>) {
        self.close();
    }

    #[pyo3(signature = (config, storage_key, *, now=None))]
    fn resume(
        &mut self,
        py: Python<'_>,
        config: &Config,
        storage_key: &StorageKey,
        now: Option<SystemTime>,
    ) -> Result<Option<Endpoint>> {
        let config = config.0.clone();
        py.detach(|| {
            Ok(self.get()?.resume(config, &storage_key.0, time(now), &mut rng()?)?.map(Endpoint))
        })
    }

    #[pyo3(signature = (endpoint, *, now=None))]
    fn poll(
        &mut self,
        py: Python<'_>,
        endpoint: &mut Endpoint,
        now: Option<SystemTime>,
    ) -> Result<Option<Py<PyAny>>> {
        let store = self.get()?;
        let output = py.detach(|| store.poll(&mut endpoint.0, time(now)))?;
        output.map(|output| events::output(py, output, endpoint.0.group())).transpose()
    }

    fn save_registry(
        &mut self,
        py: Python<'_>,
        registry: &Registry,
        storage_key: &StorageKey,
    ) -> Result {
        py.detach(|| Ok(self.get()?.save_registry(&registry.0, &storage_key.0, &mut rng()?)?))
    }

    fn load_registry(
        &mut self,
        py: Python<'_>,
        storage_key: &StorageKey,
    ) -> Result<Option<Registry>> {
        py.detach(|| Ok(self.get()?.load_registry(&storage_key.0)?.map(Registry)))
    }

    fn save_member(&mut self, py: Python<'_>, member: &Member, storage_key: &StorageKey) -> Result {
        py.detach(|| Ok(self.get()?.save_member(&member.0, &storage_key.0, &mut rng()?)?))
    }

    fn load_member(&mut self, py: Python<'_>, storage_key: &StorageKey) -> Result<Option<Member>> {
        py.detach(|| Ok(self.get()?.load_member(&storage_key.0)?.map(Member)))
    }

    fn read<'py>(&mut self, py: Python<'py>, name: PathBuf) -> Result<Option<Bound<'py, PyBytes>>> {
        let store = self.get()?;
        Ok(py.detach(|| store.read(name))?.map(|bytes| PyBytes::new(py, &bytes)))
    }

    fn write(&mut self, py: Python<'_>, name: PathBuf, data: &[u8]) -> Result {
        py.detach(|| Ok(self.get()?.write(name, data)?))
    }

    fn remove(&mut self, py: Python<'_>, name: PathBuf) -> Result {
        py.detach(|| Ok(self.get()?.remove(name)?))
    }
}
