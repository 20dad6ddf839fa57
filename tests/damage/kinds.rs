//! A sample of every kind goes through the [sweep](crate::sweep).

use std::ops::RangeBounds;

use nicbe::channel::{Channel, Opening, Signing};
use nicbe::net::*;
use nicbe::*;

use crate::support::*;
use crate::sweep::*;

const NOW: Timestamp = Timestamp::from_secs(1);
const LATER: Timestamp = Timestamp::from_secs(2);

fn check_kinds(codes: impl RangeBounds<u8>) {
    let mut plant = Plant::new();
    for (_, kind) in coded_kinds().filter(|(code, _)| codes.contains(code)) {
        plant.check(kind);
    }
}

#[test]
fn keys_states_and_messages() {
    check_kinds(..0x10);
}

#[test]
fn device_ceremony_and_channel_kinds() {
    check_kinds(0x10..0x30);
}

#[test]
fn network_kinds() {
    check_kinds(0x30..);
}

#[test]
fn the_bare_header() {
    Plant::new().check(Kind::Header);
}

#[test]
fn a_message_and_an_opening_share_a_layout_but_neither_passes_for_the_other() {
    let mut plant = Plant::new();
    let (mut member, group) = (plant.member(), plant.group());
    let everyone = group.everyone().unwrap();
    // An opening's plaintext is one zero byte.
    let mut sealed = everyone.seal(&[0], context(), &mut rng(1)).unwrap().to_bytes();
    let channel = Channel::new(&everyone, Signing::None, context(), &mut rng(1)).unwrap();
    let mut opening = channel.opening().to_bytes();
    std::mem::swap(&mut sealed[1], &mut opening[1]);

    let refusal = |kind| Error::Damaged { kind, flaw: Flaw::Commitment };
    let accepted = member.accept_channel(&Opening::from_bytes(&sealed).unwrap(), context());
    assert_eq!(accepted.unwrap_err(), refusal(Kind::Opening));
    let opened = member.open(&Sealed::from_bytes(&opening).unwrap(), context());
    assert_eq!(opened.unwrap_err(), refusal(Kind::Sealed));
}

struct Plant {
    world: World,
    pump: Keys,
    valve: Keys,
}

impl Plant {
    fn new() -> Self {
        let mut world = World::new(2, 1);
        let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
        Self { world, pump, valve }
    }

    fn check(&mut self, kind: Kind) {
        let (params, key) = (self.world.params.clone(), self.pump.public.clone());
        match kind {
            Kind::Params => [params.sender_part(), params.member_part(slot(2)).unwrap(), params]
                .iter()
                .for_each(refused_at_load),
            Kind::PublicKey => [key.sender_part(), key.member_part(slot(2)).unwrap(), key]
                .iter()
                .for_each(refused_at_load),
            Kind::Certificate => refused_at_load(key.certificate()),
            Kind::SecretKey => refused_at_load(&self.pump.secret),
            Kind::Authority => refused_at_load(&self.world.authority),
            Kind::Group => refused_at_load(&self.group()),
            Kind::Member => refused_at_load(&self.member_with_a_past()),
            Kind::Address | Kind::Header => self.check_encapsulation(kind),
            Kind::Sealed => self.check_sealed(),
            Kind::KeyRequest => {
                let (pending, authority) = (self.pending(), &mut self.world.authority);
                refused_by(pending.request(), |copy| authority.certify(copy, &mut rng(1)));
            }
            Kind::PendingKey => refused_at_load(&self.pending()),
            Kind::Transcript => {
                refused_at_load(&ceremony::start(params.capacity(), &mut rng(1), |_| {}).0);
            }
            Kind::Opening | Kind::Packet => self.check_channel(kind),
            Kind::Piece => self.check_pieces(),
            Kind::Summary => self.check_summary(),
            Kind::HintRequest | Kind::Hint => self.check_hints(kind),
            Kind::Checkpoint | Kind::Follower => self.check_checkpoint(kind),
            Kind::Observer => refused_at_load(&self.observer()),
            Kind::Node => refused_at_load(&self.world.node(&self.pump)),
            Kind::Relay => refused_at_load(&self.relay()),
            _ => panic!("the {kind} has no sample here"),
        }
    }

    fn group(&self) -> Group {
        self.world.group([&self.pump, &self.valve])
    }

    fn member(&mut self) -> Member {
        self.world.member(&self.pump, [&self.valve])
    }

    fn member_with_a_past(&mut self) -> Member {
        let mut member = self.member();
        member.rotate(&self.world.register_at(self.pump.slot(), "pump").secret).unwrap();
        member
    }

    fn pending(&self) -> device::PendingKey {
        let World { params, authority, .. } = &self.world;
        device::request_key(params, authority.key(), slot(1), user("pump"), &mut rng(1)).unwrap().1
    }

    fn joins(&mut self) -> [Piece; 2] {
        [&self.pump, &self.valve].map(|keys| self.world.node(keys).join_piece())
    }

    fn newcomer(&self) -> Observer {
        Observer::new(&self.world.params, self.world.authority.key(), plant()).unwrap()
    }

    fn observer(&mut self) -> Observer {
        let mut observer = self.newcomer();
        for join in self.joins() {
            observer.apply(&join).unwrap();
        }
        observer
    }

    fn relay(&mut self) -> Relay {
        let mut relay =
            Relay::new(&self.world.params, self.world.authority.key(), plant()).unwrap();
        for (join, keys) in self.joins().iter().zip([&self.pump, &self.valve]) {
            relay.add_key(&keys.public, &mut rng(1)).unwrap();
            relay.apply(join).unwrap();
        }
        relay
    }

    /// The bare encapsulation authenticates nothing, so a change may give another key and no error.
    fn check_encapsulation(&mut self, kind: Kind) {
        let (member, group) = (self.member(), self.group());
        for recipients in [group.everyone().unwrap(), group.only([self.pump.user()]).unwrap()] {
            let (header, key) = recipients.encrypt(&mut rng(1)).unwrap();
            let address = recipients.address();
            let gives_key = |address: &_, header: &_| {
                member.decrypt(address, header).is_ok_and(|found| found == key)
            };
            assert!(gives_key(&address, &header));
            if kind == Kind::Header {
                sweep(&header, |copy, damage| assert!(!gives_key(&address, copy), "{damage}"));
            } else {
                sweep(&address, |copy, damage| assert!(!gives_key(copy, &header), "{damage}"));
            }
        }
    }

    fn check_sealed(&mut self) {
        let (member, alone) = (self.member(), self.world.member(&self.pump, []));
        let (signer, rng) = (&self.valve.secret, &mut self.world.rng);
        let to_pump = member.group().only([self.pump.user()]).unwrap();
        let [everyone, from_outside] = [&member, &alone].map(|m| m.group().everyone().unwrap());
        for (reader, sealed) in [
            (&member, to_pump.seal(b"on", context(), rng)),
            (&member, everyone.seal_signed(signer, b"on", context(), rng)),
            (&alone, from_outside.seal_signed(signer, b"on", context(), rng)),
        ] {
            refused_by(&sealed.unwrap(), |copy| reader.open(copy, context()));
        }
    }

    fn check_channel(&mut self, kind: Kind) {
        let (mut member, group) = (self.member(), self.group());
        let everyone = group.everyone().unwrap();
        for signing in [Signing::None, Signing::Packets(&self.valve.secret)] {
            let mut channel =
                Channel::new(&everyone, signing, context(), &mut self.world.rng).unwrap();
            if kind == Kind::Opening {
                refused_by(channel.opening(), |copy| member.accept_channel(copy, context()));
            } else {
                member.accept_channel(channel.opening(), context()).unwrap();
                refused_by(&channel.seal(b"20.5").unwrap(), |copy| member.open_packet(copy));
            }
        }
    }

    fn check_pieces(&mut self) {
        let (mut pump, valve) = (self.world.node(&self.pump), self.world.node(&self.valve));
        let revocation = self.world.authority.revoke(&self.group(), self.valve.user()).unwrap();
        for piece in [&valve.join_piece(), &revocation[0]] {
            let mut observer = self.newcomer();
            refused_by(piece, |copy| observer.apply(copy));
        }

        // A share that seems to be for another slot is ignored, which is no error.
        pump.apply(&valve.join_piece()).unwrap();
        let mut answer = valve.answer(&pump.summary(&mut rng(1))[0]).unwrap().into_iter();
        let share = answer.find(|piece| piece.share_for() == Some(self.pump.slot())).unwrap();
        sweep(&share, |copy, damage| {
            assert_eq!(pump.apply(copy).unwrap_or_default(), [], "{damage}");
            assert!(!pump.member().is_ready(), "{damage}");
        });
        pump.apply(&share).unwrap();
        assert!(pump.member().is_ready());
    }

    /// A summary is not signed. At worst it draws pieces that are true and not needed.
    fn check_summary(&mut self) {
        let (relay, mut observer) = (self.relay(), self.observer());
        let page = self.world.node(&self.pump).summary(&mut rng(1)).remove(0);
        sweep(&page, |copy, damage| {
            for piece in relay.answer(copy).unwrap_or_default() {
                assert_eq!(observer.apply(&piece), Ok(Vec::new()), "{damage}");
            }
        });
    }

    /// The reader knows neither the roster nor the signer, so it needs both forms of hint.
    fn check_hints(&mut self, kind: Kind) {
        let (relay, reader) = (self.relay(), self.world.member(&self.pump, []));
        let everyone = relay.group().everyone().unwrap();
        let sealed = everyone.seal_signed(&self.valve.secret, b"on", context(), &mut rng(1));
        let sealed = sealed.unwrap();
        let open = |hints: &[Hint]| reader.open_with_hints(&sealed, context(), hints);
        let Err(Error::UnknownRoster(request)) = open(&[]) else { panic!("no hint is needed") };

        if kind == Kind::HintRequest {
            return refused_by(&request, |copy| open(&relay.hints(copy)?));
        }
        let [roster, signer] = &relay.hints(&request).unwrap()[..] else { panic!("two hints") };
        refused_by(roster, |copy| open(&[copy.clone(), signer.clone()]));
        refused_by(signer, |copy| open(&[roster.clone(), copy.clone()]));
    }

    fn check_checkpoint(&mut self, kind: Kind) {
        let checkpoint =
            self.world.authority.checkpoint(&self.world.group([&self.pump]), LATER).unwrap();
        let mut follower = Follower::new(&self.world.params, self.world.authority.key(), plant());
        if kind == Kind::Checkpoint {
            refused_by(&checkpoint, |copy| follower.accept(copy, NOW));
        } else {
            follower.accept(&checkpoint, NOW).unwrap();
            refused_at_load(&follower);
        }
    }
}
