//! A whole device. `Home` only reads and writes its files, and `Broker` only carries frames.

use std::time::SystemTime;

use nicbe::endpoint::{Endpoint, Event, Message, Output, Time};
use nicbe::{Kit, SecretKey, SystemRng, UserId};

use crate::broker::{self, Broker};
use crate::console::{Result, say};
use crate::files;
use crate::home::{self, Home, KEY, KIT};

pub fn run(home: &mut Home, user: &UserId, host: &str, port: u16) -> Result {
    let now = || Time::from(SystemTime::now());
    let mut rng = SystemRng::new()?;
    let config = broker::config()?;
    let storage = home::storage_key(&home.store)?;
    let mut endpoint = match home.store.resume(config.clone(), &storage, now(), &mut rng)? {
        Some(endpoint) => endpoint,
        None => {
            let kit = Kit::from_bytes(&home.read(KIT)?)?;
            let key = SecretKey::from_secret_bytes(&home.read(KEY)?)?;
            Endpoint::member(&kit, key, config, &storage, now(), &mut rng)?
        }
    };
    let mut broker = Broker::new(host, port, &user.to_string())?;
    loop {
        while let Some(output) = home.poll(&mut endpoint, now())? {
            match output {
                Output::Save(_) | Output::Append(_) => unreachable!("the store writes these"),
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
