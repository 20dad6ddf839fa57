//! Sealed messages, through the public API.

mod past;
mod sealing;
mod signed;
#[path = "../support/mod.rs"]
mod support;

use nicbe::*;
use support::*;

const TEXT: &[u8] = b"open 30%";

/// A group of the pump and the valve. The meter has keys and has not joined.
struct Plant {
    world: World,
    pump: Member,
    valve: Member,
    pump_key: PublicKey,
    meter: Keys,
}

impl Plant {
    fn new(seed: u64) -> Self {
        let mut world = World::new(3, seed);
        let [pump, valve, meter] = ["pump", "valve", "meter"].map(|name| world.register(name));
        let pump_key = pump.public.clone();
        let (pump, valve) = (world.member(&pump, [&valve]), world.member(&valve, [&pump]));
        Self { world, pump, valve, pump_key, meter }
    }

    /// Seals [`TEXT`] to everyone in the pump's view of the group.
    fn seal(&mut self) -> Sealed {
        self.pump.group().everyone().unwrap().seal(TEXT, context(), &mut self.world.rng).unwrap()
    }

    fn update(&mut self, update: KeyUpdate<'_>) {
        self.pump.key_update(update).unwrap();
        self.valve.key_update(update).unwrap();
    }

    fn rotate_valve(&mut self) -> Keys {
        let keys = self.world.register_at(self.valve.slot(), "valve");
        self.valve.rotate(&keys.secret).unwrap();
        self.pump.key_update(KeyUpdate::Replace(&keys.public)).unwrap();
        keys
    }
}

/// Opens a message as it would arrive, and checks that what comes out is [`TEXT`].
fn open(member: &Member, sealed: &Sealed) -> Result<Opened> {
    let opened = member.open(&Sealed::from_bytes(sealed.as_bytes())?, context())?;
    assert_eq!(opened.plaintext(), TEXT);
    Ok(opened)
}

fn restarted(member: &Member) -> Member {
    Member::from_secret_bytes(&member.to_secret_bytes()).unwrap()
}

fn is_roster_unknown(member: &Member, sealed: &Sealed) -> bool {
    matches!(open(member, sealed), Err(Error::UnknownRoster(_)))
}
