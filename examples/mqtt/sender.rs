//! The outside sender. It runs for one command, and can read none.

use std::time::{Duration, SystemTime};

use nicbe::endpoint::{Config, Endpoint, Event, Kit, MessageId, Output, Time, To};
use nicbe::{SenderKey, SystemRng, UserId};

use crate::broker::Broker;
use crate::console::{Result, say};
use crate::folder::{Folder, Home, SENDER};

/// The longest that a command is held back for a new device that has not been heard from.
const NEWCOMER_WAIT: Duration = Duration::from_secs(15);

pub struct Command<'a> {
    pub text: &'a str,
    /// Every device, if this is absent.
    pub to: Option<Vec<UserId>>,
    pub timeout: Duration,
}

/// Sends `command`, and fails unless every recipient confirms it.
pub fn send(folder: &Folder, host: &str, port: u16, command: &Command<'_>) -> Result {
    let devices = folder.devices()?;
    let wanted = command.to.as_ref().unwrap_or(&devices);
    if let Some(user) = wanted.iter().find(|user| !devices.contains(user)) {
        return Err(format!("{user} is not a device of this group").into());
    }
    let mut sender = Sender::start(folder.sender()?, host, port)?;
    for revocation in folder.revocations()? {
        sender.endpoint.apply(&revocation, now())?;
    }

    // A device that was added since the last command is learnt of over the link.
    let knows = |endpoint: &Endpoint, user| endpoint.group().slots_of(user).next().is_some();
    let limit = now() + NEWCOMER_WAIT.min(command.timeout);
    while !wanted.iter().all(|user| knows(&sender.endpoint, user)) && now() < limit {
        sender.poll()?;
        sender.listen(limit)?;
    }
    let (known, unknown): (Vec<_>, Vec<_>) =
        wanted.iter().partition(|user| knows(&sender.endpoint, user));
    for user in &unknown {
        say(format!("not sent to {user}, which has not joined"))?;
    }

    let known: Vec<_> = known.into_iter().cloned().collect();
    let to = if command.to.is_some() { To::Only(&known) } else { To::Everyone };
    let id = sender.endpoint.send_confirmed(to, command.text.as_bytes(), command.timeout, now())?;
    sender.poll()?;
    say(format!("sending {id}: {:?}", command.text))?;
    // This also sees through whatever a killed run left unconfirmed.
    while !sender.endpoint.status().unconfirmed.is_empty() {
        sender.listen(sender.endpoint.next_wake())?;
        sender.poll()?;
    }
    if !unknown.is_empty() || sender.failed.contains(&id) {
        return Err("not every device confirmed the command".into());
    }
    Ok(())
}

fn now() -> Time {
    SystemTime::now().into()
}

struct Sender {
    home: Home,
    endpoint: Endpoint,
    broker: Broker,
    /// The commands that some recipient did not confirm.
    failed: Vec<MessageId>,
}

impl Sender {
    fn start(home: Home, host: &str, port: u16) -> Result<Self> {
        let (storage, mut rng) = (home.storage_key()?, SystemRng::new()?);
        let config = Config::new(1024)?.round_trip(Duration::from_millis(500));
        let endpoint = if let Some(saved) = home.state()? {
            Endpoint::resume(&saved, config, &storage, now(), &mut rng)?
        } else {
            let key = SenderKey::from_secret_bytes(&home.key()?)?;
            let kit = Kit::from_bytes(&home.kit()?)?;
            Endpoint::sender(&kit, key, config, &storage, now(), &mut rng)?
        };
        Ok(Self { home, endpoint, broker: Broker::new(host, port, SENDER)?, failed: Vec::new() })
    }

    /// Does all that the endpoint asks.
    fn poll(&mut self) -> Result {
        while let Some(output) = self.endpoint.poll(now()) {
            match output {
                Output::Save(bytes) => self.home.save(&bytes)?,
                Output::Append(bytes) => self.home.append(&bytes)?,
                Output::Transmit { frame, .. } => self.broker.transmit(frame),
                Output::Event(Event::Confirmed { id, user, .. }) => {
                    say(format!("confirmed {id} by {user}"))?;
                }
                Output::Event(Event::Unconfirmed { id, user, .. }) => {
                    self.failed.push(id);
                    say(format!("unconfirmed {id} by {user}"))?;
                }
                Output::Event(event) => say(format!("{event:?}"))?,
            }
        }
        Ok(())
    }

    /// Waits for one frame, until `limit` or until the endpoint is due.
    fn listen(&mut self, limit: Time) -> Result {
        let wait = limit.min(self.endpoint.next_wake()).since(now());
        if let Some(frame) = self.broker.listen(wait)? {
            self.endpoint.handle_frame(&frame, now());
        }
        Ok(())
    }
}
