//! A closed group with two nodes, commanded by a cloud service from outside it.

use nicbe::net::{Event, Node, Observer, Piece};
use nicbe::parcel::{Draft, Parcel};
use nicbe::*;

use super::{Keys, World, context, rng};

pub const COMMAND: &[u8; 16] = b"open valve 30 pc";

pub fn closed() -> GroupId {
    GroupId::closed("plant").unwrap()
}

pub struct Site {
    pub world: World,
    pub pump: Node,
    pub valve: Node,
    pub valve_keys: Keys,
    /// The cloud's view of the group.
    pub cloud: Observer,
    pub cloud_key: SenderKey,
    pub credential: Credential,
}

impl Default for Site {
    fn default() -> Self {
        Self::new()
    }
}

impl Site {
    /// Two of the four slots are free, and everyone has the cloud's credential.
    pub fn new() -> Self {
        let mut world = World::new(4, 11);
        let [pump_keys, valve_keys] = ["pump", "valve"].map(|name| world.admit(name));
        let [pump, valve] = [&pump_keys, &valve_keys].map(|keys| world.node_in(&closed(), keys));
        let cloud = world.closed_observer();
        let cloud_key = SenderKey::new(&mut world.rng);
        let credential = world.credential("cloud", &cloud_key, None);
        let pump = pump.unwrap();
        let valve = valve.unwrap();
        let pieces = [
            pump.join_piece_for(valve_keys.slot()).unwrap(),
            valve.join_piece_for(pump_keys.slot()).unwrap(),
            Piece::from(&credential),
        ];
        let mut site = Self { world, pump, valve, valve_keys, cloud, cloud_key, credential };
        for piece in &pieces {
            site.spread(piece);
        }
        site
    }

    /// Gives everyone a piece as it would arrive. Returns the pump's events.
    pub fn spread(&mut self, piece: &Piece) -> Vec<Event> {
        let piece = Piece::from_bytes(&piece.to_bytes()).unwrap();
        self.cloud.apply(&piece).unwrap();
        self.valve.apply(&piece).unwrap();
        self.pump.apply(&piece).unwrap()
    }

    /// A draft to everyone in the cloud's view.
    pub fn draft(&self) -> Draft<'_> {
        Draft::to(self.cloud.group().everyone().unwrap())
    }

    pub fn command(&self) -> Parcel {
        seal(&self.draft().signed_by_sender(&self.cloud_key))
    }

    /// The signer's standing, if the pump opens the parcel the short way.
    pub fn obey(&self, parcel: &Parcel) -> Result<Standing> {
        let contents = self.pump.member().open_parcel(parcel, context())?;
        assert_eq!(contents.plaintext(), COMMAND);
        Ok(contents.manifest().sender().standing().unwrap())
    }

    /// The sender, as the pump sees it when it reads the parcel whatever the signer's standing.
    pub fn read_anyway(&self, parcel: &Parcel) -> Sender {
        let member = self.pump.member();
        let opener = member.unwrap_parcel_from_any_signer(parcel.head(), context(), None);
        let contents = opener.unwrap().open_all(parcel).unwrap();
        assert_eq!(contents.plaintext(), COMMAND);
        contents.manifest().sender().clone()
    }

    /// The error that `piece` gives the pump, having changed nothing.
    pub fn refusal(&mut self, piece: &[u8]) -> Error {
        let before = self.pump.to_secret_bytes();
        let error = self.pump.apply(&Piece::from_bytes(piece).unwrap()).unwrap_err();
        assert!(self.pump.to_secret_bytes() == before, "{error:?} changed the state");
        error
    }

    pub fn restart_pump(&mut self) {
        self.pump = Node::from_secret_bytes(&self.pump.to_secret_bytes()).unwrap();
    }
}

/// The command as it would arrive.
pub fn seal(draft: &Draft<'_>) -> Parcel {
    Parcel::from_bytes(draft.seal(COMMAND, context(), &mut rng(5)).unwrap().as_bytes()).unwrap()
}

/// The standing for which a signer was refused.
#[track_caller]
pub fn out<T: std::fmt::Debug>(result: Result<T>) -> Standing {
    match result {
        Err(Error::SignerOut { standing, .. }) => standing,
        other => panic!("expected a signer that is out, got {other:?}"),
    }
}

/// Who was refused and why, if that is all that happened.
#[track_caller]
pub fn refused(events: &[Event]) -> (UserId, Party, Standing) {
    match events {
        [Event::Refused { user, party, standing, .. }] => (user.clone(), *party, *standing),
        other => panic!("expected a refusal, got {other:?}"),
    }
}
