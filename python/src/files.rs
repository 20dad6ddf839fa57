//! Python's binary files as Rust's streams. Each call takes the GIL, so they move a lot at a time.

use std::io::{self, BufRead, Read, Write};

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

const BUFFER_LEN: usize = 1 << 18;

pub struct Source {
    file: Py<PyAny>,
    bytes: Option<PyBackedBytes>,
    position: usize,
}

impl Source {
    pub fn new(file: Py<PyAny>) -> Self {
        Self { file, bytes: None, position: 0 }
    }

    fn rest(&self) -> &[u8] {
        self.bytes.as_ref().map_or(&[], |bytes| &bytes[self.position..])
    }
}

impl BufRead for Source {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.rest().is_empty() {
            Python::attach(|py| {
                py.check_signals()?;
                self.bytes = Some(self.file.call_method1(py, "read", (BUFFER_LEN,))?.extract(py)?);
                self.position = 0;
                PyResult::Ok(())
            })?;
        }
        Ok(self.rest())
    }

    fn consume(&mut self, len: usize) {
        self.position += len;
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}

/// It has no buffer, since chunks are long already, and plaintext would stay in one.
pub struct Target(pub Py<PyAny>);

impl Write for Target {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written: usize =
            Python::attach(|py| self.0.call_method1(py, "write", (bytes,))?.extract(py))?;
        Ok(written.min(bytes.len()))
    }

    /// The caller flushes its own file, or closes it.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// As `io::copy`, which would go through a small buffer of its own.
pub fn copy(source: &mut impl BufRead, target: &mut impl Write) -> io::Result<()> {
    while let bytes @ [_, ..] = source.fill_buf()? {
        let len = bytes.len();
        target.write_all(bytes)?;
        source.consume(len);
    }
    Ok(())
}
