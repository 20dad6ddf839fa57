//! Provisioning, and then what happens to the mesh, scene by scene.

use std::io::Write;

use nicbe::net::{Node, Relay};
use nicbe::rand_core::{Rng, SeedableRng};
use nicbe::zeroize::Zeroizing;
use nicbe::{
    Authority, Capacity, Group, GroupId, KeyUpdate, PublicKey, SecretKey, Slot, UserId, Window,
};
use rand_chacha::ChaCha20Rng;

use super::Result;
use super::link::{Link, Party};
use super::mesh::{MAX_ROUNDS, Mesh};
use super::options::Options;
use super::station::Station;

type Keys = (PublicKey, SecretKey);
type Scene = fn(&mut Story) -> Result;

const SCENES: [(&str, Scene); 8] = [
    ("The nodes announce themselves", Story::form),
    ("Node 1 writes to all, and node 4 to all but node 2", Story::chat),
    ("Partition. West: node 5 joins and node 1 rotates. East: node 2 leaves", Story::split),
    ("The partition heals, and each side's message crosses", Story::heal),
    ("Node 4 restarts from the state it saved before the partition", Story::restart),
    ("Node 3 is stolen, and the authority revokes it", Story::revoke),
    ("The thief announces node 3's spare key", Story::intrude),
    ("Node 4 writes to all, and the thief listens", Story::confide),
];

struct Story {
    mesh: Mesh,
    authority: Authority,
    /// The authority follows nothing, and needs only the group's name.
    empty: Group,
    rotator: Slot,
    leaver: Slot,
    stolen: Slot,
    restarter: Slot,
    /// Provisioned with the others, and switched on later.
    newcomer: Option<Node>,
    /// Second keys, which the rotator and the stolen node carry from the start.
    spares: [Keys; 2],
    saved: Zeroizing<Vec<u8>>,
}

/// Plays every scene, and says whether every outcome was right.
pub fn tell(options: &Options, out: &mut dyn Write) -> Result<bool> {
    let Options { members, loss, seed } = options;
    writeln!(out, "{members} nodes and a relay, loss {loss}, seed {seed}\n")?;
    let mut story = Story::provision(options)?;
    let mut finished = true;
    for (title, scene) in SCENES {
        scene(&mut story)?;
        let Some(rounds) = story.mesh.settle()? else {
            writeln!(out, "{title}: gave up after {MAX_ROUNDS} rounds")?;
            finished = false;
            break;
        };
        writeln!(out, "{title}: settled in round {rounds}")?;
    }
    story.mesh.link.report(out)?;
    let score = story.mesh.score();
    writeln!(out, "Opened with a hint: {}. Overheard in vain: {}.", score.hinted, score.shut_out)?;
    writeln!(out, "{score}")?;
    Ok(finished && score.is_perfect())
}

impl Story {
    /// All that happens off the air. A seed stands in for `SystemRng`, so these keys are no secret.
    fn provision(options: &Options) -> Result<Self> {
        let rng = &mut ChaCha20Rng::seed_from_u64(options.seed);
        let params = nicbe::globe_setup(Capacity::new(options.members + 1)?, rng);
        let mut authority = Authority::new(&params, rng);
        let id = GroupId::new("mesh")?;
        let empty = Group::new(&params, authority.key(), id.clone(), [])?;
        let mut relay = Relay::new(&params, authority.key(), id.clone())?;
        // Each Join passes the relay through a new roster.
        relay.set_window(Window::new(256)?);

        let rotator = Slot::new(1)?;
        let leaver = Slot::new(2)?;
        let stolen = Slot::new(3)?;
        let restarter = Slot::new(4)?;
        let late = Slot::new(5)?;
        let mut register = |slot: Slot, rng: &mut ChaCha20Rng| {
            authority.key_regis_at(slot, UserId::new(format!("node-{slot}"))?, rng)
        };
        let mut expected = empty.clone();
        let mut founders = Vec::new();
        let mut newcomer = None;
        for slot in params.capacity().slots() {
            let (public, secret) = register(slot, rng)?;
            let node = Node::new(&params.member_part(slot)?, id.clone(), &public, &secret, rng)?;
            if slot == late {
                newcomer = Some(node);
            } else {
                // The relay gets the founders' whole keys now, and later keys piece by piece.
                relay.add_key(&public, rng)?;
                expected.key_update(KeyUpdate::Join(&public))?;
                founders.push((slot, Station::new(node)));
            }
        }
        let spares = [register(rotator, rng)?, register(stolen, rng)?];

        let nodes = params.capacity().slots().map(Party::Node);
        let parties = nodes.chain([Party::Relay, Party::Authority]);
        let link = Link::new(parties, options.loss, ChaCha20Rng::from_rng(rng))?;
        let mut mesh = Mesh::new(link, relay, expected, ChaCha20Rng::from_rng(rng));
        mesh.stations.extend(founders);
        for slot in params.capacity().slots() {
            rng.fill_bytes(mesh.link_keys.entry(slot).or_default());
        }
        let saved = Zeroizing::default();
        Ok(Self {
            mesh,
            authority,
            empty,
            rotator,
            leaver,
            stolen,
            restarter,
            newcomer,
            spares,
            saved,
        })
    }

    fn form(&mut self) -> Result {
        let slots: Vec<_> = self.mesh.stations.keys().copied().collect();
        slots.into_iter().try_for_each(|slot| self.mesh.announce(slot))
    }

    fn chat(&mut self) -> Result {
        self.saved = self.mesh.station(self.restarter).node.to_secret_bytes();
        self.mesh.say(self.rotator, &[], "good morning")?;
        self.mesh.say(self.restarter, &[self.leaver], "a surprise party for node 2")
    }

    fn split(&mut self) -> Result {
        let mesh = &mut self.mesh;
        mesh.link.partitioned = true;

        // Node 1 writes at once, under a roster that nobody else has had.
        let (public, secret) = &self.spares[0];
        mesh.station(self.rotator).node.rotate(public, secret)?;
        mesh.announce(self.rotator)?;
        mesh.west.key_update(KeyUpdate::Replace(public))?;
        mesh.say(self.rotator, &[], "news from the west")?;

        let newcomer = self.newcomer.take().ok_or("the newcomer is already running")?;
        let certificate = newcomer.member().secret_key().certificate().clone();
        mesh.stations.insert(certificate.slot(), Station::new(newcomer));
        mesh.announce(certificate.slot())?;
        mesh.west.key_update(KeyUpdate::Join(&certificate.into()))?;

        let leave = mesh.station(self.leaver).node.leave()?;
        mesh.broadcast(Party::Node(self.leaver), &leave.to_bytes())?;
        Ok(mesh.east.key_update(KeyUpdate::Leave(self.leaver))?)
    }

    fn heal(&mut self) -> Result {
        // Sealed under the east's last roster, which the relay never passes through.
        self.mesh.say(self.restarter, &[], "news from the east")?;
        self.mesh.link.partitioned = false;
        self.expect_gone(self.leaver)
    }

    fn restart(&mut self) -> Result {
        self.mesh.station(self.restarter).node = Node::from_secret_bytes(&self.saved)?;
        self.mesh.say(self.rotator, &[], "welcome back")
    }

    fn revoke(&mut self) -> Result {
        self.mesh.station(self.stolen).is_stolen = true;
        // The authority reaches only the relay. The nodes' summaries do the rest.
        for piece in self.authority.revoke(&self.empty, self.spares[1].0.certificate().user())? {
            self.mesh.repeat(Party::Authority, Party::Relay, piece.to_bytes());
        }
        self.expect_gone(self.stolen)
    }

    fn intrude(&mut self) -> Result {
        let (public, secret) = &self.spares[1];
        self.mesh.station(self.stolen).node.rotate(public, secret)?;
        self.mesh.announce(self.stolen)
    }

    fn confide(&mut self) -> Result {
        self.mesh.say(self.restarter, &[], "the new gate code is 4711")
    }

    fn expect_gone(&mut self, slot: Slot) -> Result {
        self.mesh.west.key_update(KeyUpdate::Leave(slot))?;
        self.mesh.east = self.mesh.west.clone();
        Ok(())
    }
}
