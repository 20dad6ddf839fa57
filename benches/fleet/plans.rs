//! How many times each scheme takes each step in a fleet's month. `docs/comparison.md` gives the
//! reasons.

/// The sizes of fleet whose month is computed.
pub const MEMBERS: [usize; 3] = [12, 80, 800];
/// How many times in the month one device is revoked and another added.
pub const REPLACEMENTS: usize = 4;
pub const COMMANDS_A_DAY: usize = 20;
/// How many of one sender's channels an endpoint keeps.
pub const CHANNELS_KEPT: usize = 8;

/// The beacons of a whole fleet on a quiet day. Timers are random, so this is from the `day` bench.
const BEACONS_A_DAY: usize = 42;
/// An endpoint repeats a revocation with this many of its beacons.
const REPEATS: usize = 3;

/// Whom the hourly reports are for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Readers {
    Everyone,
    /// The controller, which sends none itself.
    Gateway,
}

#[derive(Clone, Copy)]
pub struct Workload {
    pub members: usize,
    pub readers: Readers,
    pub days: usize,
    /// They are evenly spread.
    pub replacements: usize,
}

impl Workload {
    pub fn month(members: usize, readers: Readers) -> Self {
        Self { members, readers, days: 30, replacements: REPLACEMENTS }
    }

    fn commands(self) -> usize {
        self.days * COMMANDS_A_DAY
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Reports,
    Commands,
    /// Changes of members and keys, which go on the air however the fleet was provisioned.
    Changes,
    /// Finding out whether a member has missed a change. Only nicbe does.
    Upkeep,
    /// What the first members need. Provisioning keeps it off the air.
    Founding,
    /// What else provisioning can keep off the air, such as all that a newcomer must be told.
    LaterKeys,
}

pub const PROVISIONED: &[Purpose] =
    &[Purpose::Reports, Purpose::Commands, Purpose::Changes, Purpose::Upkeep];
/// What provisioning saves. It is planned only for reports to everyone.
pub const KEYS: &[Purpose] = &[Purpose::Founding, Purpose::LaterKeys];

/// How many times a step is sent in the whole fleet, and how many times it is received.
pub struct Line {
    pub purpose: Purpose,
    pub step: String,
    pub sent: usize,
    pub received: usize,
}

/// The lines of one scheme, for one workload. It has none if the scheme has nothing of its own to
/// offer.
pub struct Plan {
    load: Workload,
    pub lines: Vec<Line>,
}

pub struct Scheme {
    pub label: &'static str,
    fill: fn(&mut Plan),
}

pub const NICBE: Scheme = Scheme { label: "nicbe", fill: nicbe };
pub const X25519: Scheme =
    Scheme { label: "X25519 baseline", fill: |plan| wrapping(plan, "x25519") };
pub const HPKE: Scheme = Scheme { label: "HPKE", fill: |plan| wrapping(plan, "hpke") };
pub const AGE: Scheme = Scheme { label: "age", fill: |plan| wrapping(plan, "age") };
pub const MLS_ALONE: Scheme = Scheme { label: "MLS alone", fill: mls_alone };

pub const SCHEMES: [Scheme; 11] = [
    NICBE,
    X25519,
    Scheme { label: "Group OSCORE", fill: oscore_alone },
    HPKE,
    AGE,
    Scheme { label: "Megolm + Olm", fill: megolm_with_olm },
    MLS_ALONE,
    Scheme { label: "Group OSCORE + X25519", fill: oscore_with_wrapping },
    Scheme { label: "Megolm + X25519", fill: megolm_with_wrapping },
    Scheme { label: "MLS + X25519", fill: mls_with_wrapping },
    Scheme { label: "BeeKEM + X25519", fill: beekem },
];

impl Scheme {
    pub fn plan(&self, load: Workload) -> Plan {
        let mut plan = Plan { load, lines: Vec::new() };
        (self.fill)(&mut plan);
        plan
    }
}

impl Plan {
    /// Each of `count` is taken in by so many `readers`.
    fn add(&mut self, purpose: Purpose, step: &str, count: usize, readers: usize) {
        let step = step.into();
        let received = count * readers;
        self.lines.push(Line { purpose, step, sent: count, received });
    }

    /// Each is sent once, and every other member takes it in.
    fn broadcast(&mut self, purpose: Purpose, step: &str, count: usize) {
        self.add(purpose, step, count, self.load.members - 1);
    }

    /// Each goes between one member and every other, in a message for each.
    fn with_each(&mut self, purpose: Purpose, step: &str, count: usize) {
        self.add(purpose, step, count * (self.load.members - 1), 1);
    }

    /// Whether all read the reports. If not, a peer needs no key for the whole fleet, and never
    /// changes one.
    fn is_to_all(&self) -> bool {
        self.load.readers == Readers::Everyone
    }

    fn reports(&mut self, to_all: &str, to_one: &str) {
        let hours = 24 * self.load.days;
        match self.load.readers {
            Readers::Everyone => {
                self.broadcast(Purpose::Reports, to_all, self.load.members * hours)
            }
            Readers::Gateway => self.with_each(Purpose::Reports, to_one, hours),
        }
    }

    fn commands(&mut self, step: &str) {
        self.add(Purpose::Commands, step, self.load.commands(), self.load.members / 2);
    }

    /// A command is a message for each of its readers.
    fn commands_one_by_one(&mut self, step: &str) {
        self.add(Purpose::Commands, step, self.load.commands() * (self.load.members / 2), 1);
    }

    /// Everyone hears each member's public key, and a newcomer is sent the others'.
    fn public_keys(&mut self, step: &str) {
        self.broadcast(Purpose::Founding, step, self.load.members);
        self.broadcast(Purpose::Changes, step, self.load.replacements);
        self.with_each(Purpose::LaterKeys, step, self.load.replacements);
    }

    fn fleet_keys(&mut self, step: &str) {
        self.broadcast(Purpose::Founding, step, 1);
        self.broadcast(Purpose::Changes, step, self.load.replacements);
    }
}

fn nicbe(plan: &mut Plan) {
    let Workload { members, days, replacements, .. } = plan.load;
    plan.reports("nicbe/report", "nicbe/report_to_one");
    plan.commands("nicbe/opening_to_half");
    plan.commands("nicbe/report");
    plan.add(Purpose::Changes, "nicbe/day", members * days, 0);

    // A kit has no channels, and a replacement closes those that the old key could read. The
    // controller's commands also push its own channel for reports out.
    let pushed_out = plan.load.commands() / CHANNELS_KEPT;
    if plan.is_to_all() {
        let openings = members * (1 + replacements) + pushed_out;
        plan.broadcast(Purpose::Changes, "nicbe/opening_to_all", openings);
    } else {
        plan.add(Purpose::Changes, "nicbe/opening_to_one", members - 1 + replacements, 1);
    }
    plan.broadcast(Purpose::Changes, "nicbe/revocation", replacements);
    plan.broadcast(Purpose::Changes, "nicbe/join", replacements);
    // The members cannot know that the newcomer's kit has their shares.
    plan.with_each(Purpose::Changes, "nicbe/share", 2 * replacements);
    plan.with_each(Purpose::Changes, "nicbe/share_request", replacements);
    nicbe_upkeep(plan);

    // Each member's part of the parameters repeats the sender's part, so the whole is sent once.
    plan.broadcast(Purpose::Founding, "nicbe/parameters", 1);
    let step = "nicbe/own_parameters".into();
    plan.lines.push(Line { purpose: Purpose::Founding, step, sent: 0, received: members });
    plan.broadcast(Purpose::Founding, "nicbe/join", members);
    plan.with_each(Purpose::Founding, "nicbe/share", members);
    plan.add(Purpose::LaterKeys, "nicbe/own_parameters", replacements, 1);
    plan.with_each(Purpose::LaterKeys, "nicbe/join_with_share", replacements);
}

/// After a revocation every member soon sends a beacon and the revocation. It repeats that with the
/// next beacons that fall to it, and in a large fleet the month ends before they all have.
fn nicbe_upkeep(plan: &mut Plan) {
    let Workload { members, days, replacements, .. } = plan.load;
    let quiet = days * BEACONS_A_DAY;
    plan.broadcast(Purpose::Upkeep, "nicbe/beacon", quiet + members * replacements);
    for later in 0..replacements {
        let beacons_left = quiet * (2 * later + 1) / (2 * replacements) + members * (later + 1);
        let repeats = beacons_left.min(REPEATS * members);
        plan.broadcast(Purpose::Upkeep, "nicbe/known_revocation", repeats);
    }
}

fn wrapping(plan: &mut Plan, scheme: &str) {
    plan.reports("compact/report", "compact/report_to_one");
    plan.commands(&format!("{scheme}/command"));
    plan.public_keys(&format!("{scheme}/public_key"));
    if plan.is_to_all() {
        plan.fleet_keys(&format!("{scheme}/fleet_key"));
    }
}

/// Its group mode reaches everyone, and its pairwise mode one member.
fn oscore_alone(plan: &mut Plan) {
    oscore(plan);
    plan.commands_one_by_one("oscore/report_to_one");
}

fn oscore_with_wrapping(plan: &mut Plan) {
    oscore(plan);
    plan.commands("x25519/command");
}

fn oscore(plan: &mut Plan) {
    plan.reports("oscore/report", "oscore/report_to_one");
    plan.public_keys("oscore/credential");
    if plan.is_to_all() {
        plan.with_each(Purpose::Founding, "oscore/new_secret", 1);
        plan.with_each(Purpose::Changes, "oscore/new_secret", plan.load.replacements);
    }
}

/// After each replacement every member broadcasts a new session's key under the fleet's new key.
fn megolm_with_wrapping(plan: &mut Plan) {
    let Workload { members, replacements, .. } = plan.load;
    plan.reports("megolm/report", "megolm/message_over_olm");
    plan.commands("x25519/command");
    plan.public_keys("x25519/public_key");
    if plan.is_to_all() {
        plan.fleet_keys("x25519/fleet_key");
        plan.broadcast(Purpose::Founding, "megolm/key_in_packet", members);
        plan.broadcast(Purpose::Changes, "megolm/key_in_packet", members * replacements);
    }
}

/// After each replacement every member sends a new session's key to every other. In each pair that
/// has not met, one of the two messages starts the Olm session.
fn megolm_with_olm(plan: &mut Plan) {
    let Workload { members, replacements, .. } = plan.load;
    plan.reports("megolm/report", "megolm/message_over_olm");
    plan.commands_one_by_one("megolm/message_over_olm");
    plan.public_keys("megolm/public_key");
    if plan.is_to_all() {
        for step in ["megolm/first_key_over_olm", "megolm/key_over_olm"] {
            plan.add(Purpose::Founding, step, members * (members - 1) / 2, 1);
        }
        plan.with_each(Purpose::Changes, "megolm/first_key_over_olm", replacements);
        plan.with_each(Purpose::Changes, "megolm/key_over_olm", replacements * (members - 1));
    }
}

/// For a gateway, each device is in a group of two with it.
fn mls_with_wrapping(plan: &mut Plan) {
    plan.reports("mls/report", "mls/report");
    plan.commands("x25519/command");
    if plan.is_to_all() {
        mls_group(plan);
    }
}

/// A subgroup is branched from the whole group, so that is needed in either month.
fn mls_alone(plan: &mut Plan) {
    plan.reports("mls/report", "mls/report");
    plan.commands("mls/command_in_subgroup");
    let packages = plan.load.commands() * (plan.load.members / 2);
    plan.add(Purpose::LaterKeys, "mls/key_package", packages, 1);
    mls_group(plan);
}

fn mls_group(plan: &mut Plan) {
    plan.broadcast(Purpose::Changes, "mls/replacement", plan.load.replacements);
    plan.with_each(Purpose::Founding, "mls/key_package", 1);
    plan.broadcast(Purpose::Founding, "mls/founding", 1);
    for step in ["mls/key_package", "mls/welcome"] {
        plan.add(Purpose::LaterKeys, step, plan.load.replacements, 1);
    }
}

/// It only agrees on a key for the whole fleet, so for a gateway it would be the baseline.
fn beekem(plan: &mut Plan) {
    if !plan.is_to_all() {
        return;
    }
    plan.reports("beekem/report", "compact/report_to_one");
    plan.commands("x25519/command");
    plan.broadcast(Purpose::Changes, "beekem/replacement", plan.load.replacements);
    plan.with_each(Purpose::Founding, "beekem/public_key", 1);
    plan.broadcast(Purpose::Founding, "beekem/founding", 1);
    for step in ["beekem/public_key", "beekem/history"] {
        plan.add(Purpose::LaterKeys, step, plan.load.replacements, 1);
    }
}
