//! A whole device. `Home` only reads and writes its files, and `Broker` only carries frames.

use std::time::SystemTime;

use nicbe::endpoint::{Endpoint, Event, Message, Output, Time};
use nicbe::{Kit, SecretKey, SystemRng, UserId};

use crate::broker::{self, Broker};
use crate::console::{Result, say};
use crate::files;
use crate::folder::Home;

pub fn run(home: &Home, user: &UserId, host: &str, port: u16) -> Result {
    let now = || Time::from(SystemTime::now());
    let mut rng = SystemRng::new()?;
    let config = broker::config()?;
    let mut endpoint = if let Some(saved) = home.state()? {
        Endpoint::resume(&saved, config, &home.storage_key()?, now(), &mut rng)?
    } else {
        let kit = Kit::from_bytes(&home.kit()?)?;
        let key = SecretKey::from_secret_bytes(&home.key()?)?;
        Endpoint::member(&kit, key, config, &home.storage_key()?, now(), &mut rng)?
    };
    let mut broker = Broker::new(host, port, &user.to_string())?;
    loop {
        while let Some(output) = endpoint.poll(now()) {
            match output {
                Output::Save(bytes) => home.save(&bytes)?,
                Output::Append(bytes) => home.append(&bytes)?,
                Output::Transmit { frame, .. } => broker.transmit(frame),
                Output::Event(Event::Message(message)) => show("command", &message)?,
                Output::Event(Event::MaybeDelivered(message)) => show("maybe", &message)?,
                Output::Event(event) => files::handle(event, &mut endpoint, home, now())?,
            }
        }
        if let Some(frame) = broker.listen(endpoint.next_wake().since(now()))? {
            endpoint.handle_frame(&frame, now());
        }
    }
}

/// A real device would act here. After a `maybe`, it may have acted already, before it was killed.
fn show(label: &str, message: &Message) -> Result {
    let text = String::from_utf8_lossy(message.plaintext());
    say(format!("{label} {} from {}: {text:?}", message.id(), message.user()))
}
