//! One endpoint with its store, as the back end and each device have.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, SystemTime};

use nicbe::endpoint::{Config, Endpoint, Event, FileStore, Message, Output, Time, To};
use nicbe::{Error, Party, UserId};
use tokio::task::block_in_place;

use crate::{Result, folder};

const TIMEOUT: Duration = Duration::from_secs(3600);

/// A frame, and who needs it.
pub type Frame = (Vec<u8>, Vec<Party>);

pub struct Node {
    name: String,
    store: FileStore,
    endpoint: Endpoint,
    /// What to print about the messages that have been sent, once they are saved.
    unsaved: Vec<String>,
}

fn now() -> Time {
    SystemTime::now().into()
}

impl Node {
    pub fn start(folder: &Path, name: &str, config: Config) -> Result<Self> {
        let (store, endpoint) = block_in_place(|| folder::open(folder, name, config, now()))?;
        Ok(Self { name: name.into(), store, endpoint, unsaved: Vec::new() })
    }

    /// Gives the party that can be reached where this frame came from, if the frame shows that.
    pub fn handle_frame(&mut self, frame: &[u8]) -> Option<Party> {
        self.endpoint.handle_frame(frame, now());
        self.endpoint.frame_origin()
    }

    pub fn idle_time(&self) -> Duration {
        self.endpoint.next_wake().since(now())
    }

    pub fn send(&mut self, user: &UserId, text: &str) -> Result {
        let to = To::Only(std::slice::from_ref(user));
        match self.endpoint.send_confirmed(to, text.as_bytes(), TIMEOUT, now()) {
            Ok(id) => self.unsaved.push(format!("sent {user} {id}")),
            Err(Error::Limit(_)) => self.say(format!("skipped {user}, whose queue is full"))?,
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }

    /// Does all that the endpoint asks, and gives the frames to transmit. The store waits for the
    /// disk, so the runtime is told to move its other tasks to another thread.
    pub fn poll(&mut self, act: fn(&mut Self, &Message) -> Result) -> Result<Vec<Frame>> {
        block_in_place(|| {
            let mut frames = Vec::new();
            let mut messages = Vec::new();
            while let Some(output) = self.store.poll(&mut self.endpoint, now())? {
                match output {
                    Output::Save(_) | Output::Append(_) => unreachable!("the store writes these"),
                    Output::Transmit { frame, to } => frames.push((frame, to)),
                    Output::Event(event) => messages.extend(self.record(event)?),
                }
            }
            for line in std::mem::take(&mut self.unsaved) {
                self.say(line)?;
            }
            // Sending between two messages of a batch would take a write for each.
            messages.iter().try_for_each(|message| act(self, message))?;
            Ok(frames)
        })
    }

    /// A real application would store a message here, before the next poll confirms it. It may have
    /// stored a `maybe` already, before it was killed.
    fn record(&self, event: Event) -> Result<Option<Message>> {
        let (verb, message) = match event {
            Event::Message(message) => ("got", message),
            Event::MaybeDelivered(message) => ("maybe", message),
            Event::Confirmed { id, user, .. } => {
                return self.say(format!("confirmed {user} {id}")).map(|()| None);
            }
            Event::Unconfirmed { id, user, .. } => {
                return self.say(format!("unconfirmed {user} {id}")).map(|()| None);
            }
            Event::Interrupted(event) => return self.record(*event),
            _ => return Ok(None),
        };
        let text = String::from_utf8_lossy(message.plaintext());
        self.say(format!("{verb} {} {} {text:?}", message.user(), message.id()))?;
        Ok(Some(message))
    }

    pub fn say(&self, line: impl Display) -> Result {
        Ok(io::stdout().write_all(format!("{} {line}\n", self.name).as_bytes())?)
    }
}
