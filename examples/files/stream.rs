//! Inputs and outputs of any length, whose errors name the file. Nothing here is about encryption.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use nicbe::parcel::CHUNK_LEN;
use nicbe::zeroize::Zeroizing;

use crate::console::Result;
use crate::output::Output;

/// The name of standard input and of standard output.
pub const STANDARD: &str = "-";
const REDRAW_AFTER: Duration = Duration::from_millis(200);

/// Like `io::copy`, through a buffer that is wiped.
pub fn copy(from: &mut impl Read, to: &mut impl Write) -> io::Result<u64> {
    let mut buffer = Zeroizing::new(vec![0; CHUNK_LEN]);
    let mut total = 0;
    loop {
        match from.read(&mut buffer) {
            Ok(0) => return Ok(total),
            Ok(len) => {
                to.write_all(&buffer[..len])?;
                total += len as u64;
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

/// Puts `failure` before the error's text, and keeps its kind.
fn explain(failure: &str) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{failure}: {error}"))
}

/// A file or standard input. If standard error is a terminal, it shows how much has been read.
pub struct Source {
    input: Box<dyn Read>,
    failure: String,
    meter: Option<Meter>,
}

impl Source {
    pub fn open(name: &str, activity: &'static str) -> Result<Self> {
        let meter = |total| io::stderr().is_terminal().then(|| Meter::new(activity, total));
        if name == STANDARD {
            let failure = "cannot read standard input".into();
            return Ok(Self { input: Box::new(io::stdin()), failure, meter: meter(0) });
        }
        // `{:?}` escapes whatever a terminal would act on.
        let failure = format!("cannot read {name:?}");
        let file = File::open(name).map_err(explain(&failure))?;
        let len = file.metadata().map_err(explain(&failure))?.len();
        Ok(Self { input: Box::new(file), failure, meter: meter(len) })
    }

    /// Up to `len` bytes, which the next read gives again.
    pub fn peek(&mut self, len: u64) -> io::Result<Vec<u8>> {
        let mut start = Vec::new();
        self.input.by_ref().take(len).read_to_end(&mut start).map_err(explain(&self.failure))?;
        let rest = std::mem::replace(&mut self.input, Box::new(io::empty()));
        self.input = Box::new(io::Cursor::new(start.clone()).chain(rest));
        Ok(start)
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer).map_err(explain(&self.failure))?;
        if let Some(meter) = &mut self.meter {
            meter.advance(len as u64);
        }
        Ok(len)
    }
}

/// One line of progress, which is erased when it is dropped.
struct Meter {
    activity: &'static str,
    done: u64,
    /// Zero for a pipe, whose length is not known.
    total: u64,
    drawn: Option<Instant>,
}

impl Meter {
    fn new(activity: &'static str, total: u64) -> Self {
        Self { activity, done: 0, total, drawn: None }
    }

    fn advance(&mut self, len: u64) {
        self.done += len;
        // An input of less than a chunk is over at once, and its text may go to the same terminal.
        if self.done < CHUNK_LEN as u64 || self.drawn.is_some_and(|at| at.elapsed() < REDRAW_AFTER)
        {
            return;
        }
        self.drawn = Some(Instant::now());
        let share = (100 * self.done).checked_div(self.total);
        let share = share.map_or(String::new(), |percent| format!(" ({percent}%)"));
        // A closed terminal is no reason to stop.
        let _ = write!(io::stderr(), "\r{} {:.1} MB{share}", self.activity, self.done as f64 / 1e6);
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        if self.drawn.is_some() {
            let _ = write!(io::stderr(), "\r{:40}\r", "");
        }
    }
}

/// Standard output, or a file that appears only once it is whole.
pub struct Sink {
    output: Option<Output>,
    failure: String,
}

impl Sink {
    pub fn create(name: &str, mode: u32) -> Result<Self> {
        if name == STANDARD {
            return Ok(Self { output: None, failure: "cannot write standard output".into() });
        }
        let output = Some(Output::create(Path::new(name), mode)?);
        Ok(Self { output, failure: format!("cannot write {name:?}") })
    }

    /// The `summary` is not printed if the data went to standard output.
    pub fn finish(mut self, summary: &str) -> Result {
        self.flush()?;
        self.output.map_or(Ok(()), |output| output.finish(summary))
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = match &self.output {
            Some(output) => output.file().write(bytes),
            None => io::stdout().write(bytes),
        };
        written.map_err(explain(&self.failure))
    }

    fn flush(&mut self) -> io::Result<()> {
        match self.output {
            Some(_) => Ok(()),
            None => io::stdout().flush().map_err(explain(&self.failure)),
        }
    }
}
