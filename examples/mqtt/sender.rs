//! The outside sender. It runs for one command or file, and can read none.

use std::path::Path;
use std::time::{Duration, SystemTime};

use nicbe::endpoint::{Ending, Endpoint, Event, MessageId, Output, Time, To, TransferId};
use nicbe::{Kit, SenderKey, SystemRng, UserId};

use crate::broker::{self, Broker};
use crate::console::{Result, read, say};
use crate::folder::{Folder, SENDER};
use crate::home::{self, Home, KEY, KIT};
use crate::migrate;

pub struct Audience {
    /// Every device, if this is absent.
    pub to: Option<Vec<UserId>>,
    pub timeout: Duration,
}

#[derive(Clone, Copy, PartialEq)]
enum Sent {
    Command(MessageId),
    File(TransferId),
}

/// Sends a command, and fails unless every recipient confirms it.
pub fn send(folder: &Folder, broker: (&str, u16), text: &str, audience: &Audience) -> Result {
    let is_confirmed = deliver(folder, broker, audience, |sender, to| {
        let id = sender.endpoint.send_confirmed(to, text.as_bytes(), audience.timeout, now())?;
        sender.poll()?;
        say(format!("sending {id}: {text:?}")).map(|()| Sent::Command(id))
    })?;
    if is_confirmed { Ok(()) } else { Err("not every device confirmed the command".into()) }
}

/// Sends a file, and fails unless every recipient has it whole.
pub fn send_file(folder: &Folder, broker: (&str, u16), path: &Path, audience: &Audience) -> Result {
    let data = read(path)?;
    let name = path.file_name().unwrap_or_default();
    let is_received = deliver(folder, broker, audience, |sender, to| {
        let label = name.as_encoded_bytes();
        let id = sender.endpoint.offer(to, data.len(), label, audience.timeout, now())?;
        // The data must not change, so it is sent from a copy, which is written before the offer is
        // saved.
        sender.home.write_part(id, 0, &data)?;
        sender.poll()?;
        say(format!("offering {id}: {name:?}")).map(|()| Sent::File(id))
    })?;
    if is_received { Ok(()) } else { Err("not every device received the file".into()) }
}

/// Finishes what a killed run left, and fails if any of it does not arrive.
pub fn resume(folder: &Folder, broker: (&str, u16)) -> Result {
    let mut sender = Sender::start(folder, broker)?;
    sender.update(folder)?;
    if sender.finish()?.is_empty() { Ok(()) } else { Err("not everything arrived".into()) }
}

/// Says whether what `begin` sends has reached the whole audience.
fn deliver(
    folder: &Folder,
    broker: (&str, u16),
    audience: &Audience,
    begin: impl FnOnce(&mut Sender, To<'_>) -> Result<Sent>,
) -> Result<bool> {
    let mut sender = Sender::start(folder, broker)?;
    let devices = sender.update(folder)?;
    let wanted = audience.to.as_ref().unwrap_or(&devices);
    if let Some(user) = wanted.iter().find(|user| !devices.contains(user)) {
        return Err(format!("{user} is not a device of this group").into());
    }
    let group = sender.endpoint.group();
    let (known, unknown): (Vec<_>, Vec<_>) =
        wanted.iter().cloned().partition(|user| group.slots_of(user).next().is_some());
    for user in &unknown {
        say(format!("not sent to {user}, which is not in the group"))?;
    }

    let to = if audience.to.is_some() { To::Only(&known) } else { To::Everyone };
    let sent = begin(&mut sender, to)?;
    Ok(!sender.finish()?.contains(&sent) && unknown.is_empty())
}

pub fn now() -> Time {
    SystemTime::now().into()
}

pub struct Sender {
    home: Home,
    pub endpoint: Endpoint,
    broker: Broker,
    /// What some recipient did not confirm.
    failed: Vec<Sent>,
}

impl Sender {
    fn start(folder: &Folder, (host, port): (&str, u16)) -> Result<Self> {
        let mut home = folder.sender()?;
        let config = broker::config()?;
        let storage = home::storage_key(&home.store)?;
        let mut rng = SystemRng::new()?;
        let endpoint = match home.store.resume(config.clone(), &storage, now(), &mut rng)? {
            Some(endpoint) => endpoint,
            None => {
                let key = SenderKey::from_secret_bytes(&home.read(KEY)?)?;
                let kit = Kit::from_bytes(&home.read(KIT)?)?;
                Endpoint::sender(&kit, key, config, &storage, now(), &mut rng)?
            }
        };
        Ok(Self { home, endpoint, broker: Broker::new(host, port, SENDER)?, failed: Vec::new() })
    }

    /// Takes the authority's news, which the endpoint then spreads, and gives the devices.
    fn update(&mut self, folder: &Folder) -> Result<Vec<UserId>> {
        let Some(directory) = folder.directory(self.endpoint.group().authority())? else {
            return migrate::update(folder, self);
        };
        self.endpoint.apply_kit(&directory.kit(&UserId::new(SENDER)?)?, now())?;
        Ok(directory.group()?.members().map(|member| member.user().clone()).collect())
    }

    /// Sees everything through, what a killed run left included, and gives what has failed.
    fn finish(mut self) -> Result<Vec<Sent>> {
        self.poll()?;
        while !self.endpoint.status().unconfirmed.is_empty()
            || !self.endpoint.transfers().is_empty()
        {
            self.listen(self.endpoint.next_wake())?;
            self.poll()?;
        }
        self.home.remove_parts().map(|()| self.failed)
    }

    /// Does all that the endpoint asks.
    pub fn poll(&mut self) -> Result {
        while let Some(output) = self.home.poll(&mut self.endpoint, now())? {
            match output {
                Output::Save(_) | Output::Append(_) => unreachable!("the store writes these"),
                Output::Transmit { frame, .. } => self.broker.transmit(frame),
                Output::Event(event) => self.handle(event)?,
            }
        }
        Ok(())
    }

    fn handle(&mut self, event: Event) -> Result {
        match event {
            Event::Confirmed { id, user, .. } => say(format!("confirmed {id} by {user}")),
            Event::Unconfirmed { id, user, .. } => {
                self.failed.push(Sent::Command(id));
                say(format!("unconfirmed {id} by {user}"))
            }
            Event::BlockWanted { id, offset, len, .. } => {
                let data = self.home.read_part(id, offset, len)?;
                Ok(self.endpoint.supply(id, offset, &data, now())?)
            }
            Event::TransferEnded { id, user, ending: Ending::Complete, .. } => {
                say(format!("received {id} by {user}"))
            }
            Event::TransferEnded { id, user, ending, .. } => {
                self.failed.push(Sent::File(id));
                say(format!("not received {id} by {user}: {ending:?}"))
            }
            Event::Interrupted(event) => self.handle(*event),
            event => say(format!("{event:?}")),
        }
    }

    /// Waits for one frame, until `limit` or until the endpoint is due.
    pub fn listen(&mut self, limit: Time) -> Result {
        let wait = limit.min(self.endpoint.next_wake()).since(now());
        if let Some(frame) = self.broker.listen(wait)? {
            self.endpoint.handle_frame(&frame, now());
        }
        Ok(())
    }
}
