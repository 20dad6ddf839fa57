//! The pieces that an endpoint is to pass on. It keeps only their places, and takes each piece from
//! the view as it leaves, so none goes out stale.

use alloc::vec::Vec;

use super::beacons::insists;
use crate::encoding::Hasher;
use crate::endpoint::env::Env;
use crate::endpoint::link::{Amount, Due, Lane, Transmission};
use crate::endpoint::random::Dice;
use crate::endpoint::timing::Instant;
use crate::endpoint::wire::{ObjectName, Shortfall, Unsigned};
use crate::map::SortedMap;
use crate::names::Party;
use crate::net::Piece;

/// The latest removals go out again with this many of an endpoint's beacons, for members that can
/// hear it and cannot make themselves heard.
const REPEATS: u8 = 3;
const MAX_RECENT: usize = 4;

struct QueuedPiece {
    at: Instant,
    lane: Lane,
    amount: Amount,
    /// Which of its place's pieces is next. A conflict has two.
    index: usize,
    /// The name of its fragments, if it may be left to someone else who is heard sending it.
    yields_to: Option<ObjectName>,
    /// Nobody has asked for it.
    is_news: bool,
}

#[derive(Default)]
pub(crate) struct Gossip {
    queue: SortedMap<Party, QueuedPiece>,
    /// What each asker last lacked, and how often in a row.
    stalls: SortedMap<Party, ([u8; 4], u32)>,
    /// The latest removals, and how often each is still to be repeated.
    recent: Vec<(Party, u8)>,
}

pub(super) fn is_removal(piece: &Piece) -> bool {
    piece.announcement.as_ref().is_some_and(|announcement| announcement.rank().left)
}

impl Gossip {
    fn add(&mut self, party: Party, at: Instant, amount: Amount, may_yield: bool, env: &Env) {
        let Some(piece) = env.view.announcements().evidence(party).into_iter().next() else {
            return;
        };
        let name = || ObjectName::new(env.view.digest(), &piece.to_bytes());
        let lane = if is_removal(&piece) { Lane::Removal } else { Lane::Membership };
        let earlier = self.queue.remove(&party);
        let amount = match (earlier.as_ref().map(|queued| queued.amount), amount) {
            (Some(Amount::More(one)), Amount::More(other)) => Amount::More(one.max(other)),
            (Some(Amount::ForEveryone), _) => Amount::ForEveryone,
            _ => amount,
        };
        let may_yield =
            may_yield && earlier.as_ref().is_none_or(|queued| queued.yields_to.is_some());
        let is_news = earlier.as_ref().is_some_and(|queued| queued.is_news);
        let at = earlier.map_or(at, |queued| queued.at.min(at));
        self.queue.insert(
            party,
            QueuedPiece { at, lane, amount, index: 0, yields_to: may_yield.then(name), is_news },
        );
    }

    /// Sends a place's piece now, whoever else does.
    pub(crate) fn spread(&mut self, party: Party, amount: Amount, env: &Env) {
        self.add(party, env.now(), amount, false, env);
        self.queue.entry(party).and_modify(|queued| queued.is_news = true);
    }

    /// Sends an answer that others could give too. Its owner goes first, and the rest wait their
    /// turn.
    pub(super) fn pass_on(
        &mut self,
        party: Party,
        amount: Amount,
        may_yield: bool,
        env: &Env,
        dice: &mut Dice,
    ) {
        if env.view.party() == Some(party) {
            return self.spread(party, amount, env);
        }
        let at = env.now().after(env.timing.shared_answer_wait().draw(dice));
        self.add(party, at, amount, may_yield, env);
    }

    /// Passes on the pieces that `asker` lacks. If it keeps lacking the same ones, whoever this
    /// endpoint has been leaving them to is not reaching it, and may not be trying to.
    pub(super) fn answer(
        &mut self,
        asker: Party,
        pieces: &[Piece],
        shortfall: Shortfall,
        env: &Env,
        dice: &mut Dice,
    ) {
        let lack = Hasher::new("lack").fields(pieces.iter().map(Piece::party)).short();
        let (last, repeats) = self.stalls.entry(asker).or_default();
        *repeats = if *last == lack { repeats.saturating_add(1) } else { 0 };
        *last = lack;
        let may_yield = !insists(*repeats, env, dice);
        for piece in pieces {
            // Anyone can spoil some fragments or the asker's guess, so a removal goes whole and
            // with spares.
            let amount =
                if is_removal(piece) { Amount::ForEveryone } else { Amount::More(shortfall) };
            self.pass_on(piece.party(), amount, may_yield, env, dice);
        }
    }

    /// Someone else is sending this object. That is not enough to leave a removal to them, since
    /// anyone can forge a fragment.
    pub(crate) fn on_fragment(&mut self, name: ObjectName) {
        self.queue
            .retain(|_, queued| queued.lane == Lane::Removal || queued.yields_to != Some(name));
    }

    pub(super) fn on_piece(&mut self, piece: &Piece, env: &Env) {
        let may_yield =
            self.queue.get(&piece.party()).is_some_and(|queued| queued.yields_to.is_some());
        if may_yield
            && env.view.announcements().evidence(piece.party()) == core::slice::from_ref(piece)
        {
            self.queue.remove(&piece.party());
        }
    }

    pub(super) fn on_removal(&mut self, party: Party) {
        self.recent.retain(|(held, _)| *held != party);
        self.recent.drain(..self.recent.len().saturating_sub(MAX_RECENT - 1));
        self.recent.push((party, REPEATS));
    }

    /// A beacon is about to go out.
    pub(super) fn repeat_removals(&mut self, env: &Env) {
        for (party, left) in core::mem::take(&mut self.recent) {
            self.spread(party, Amount::WithSpares, env);
            self.recent.extend((left > 1).then_some((party, left - 1)));
        }
    }

    pub(super) fn jobs(&self) -> impl Iterator<Item = Due<Party>> {
        self.queue.iter().map(|(party, queued)| Due {
            lane: queued.lane,
            at: queued.at,
            job: *party,
        })
    }

    pub(super) fn start(&mut self, party: Party, env: &Env) -> Option<Transmission> {
        let queued = self.queue.remove(&party)?;
        let evidence = env.view.announcements().evidence(party);
        if queued.index + 1 < evidence.len() {
            self.queue
                .insert(party, QueuedPiece { index: queued.index + 1, yields_to: None, ..queued });
        }
        let piece = Unsigned::Bytes(evidence.get(queued.index)?.to_bytes());
        // A back end has no broadcast, so it names those who need news of a removal.
        let mut to = Vec::new();
        if env.config.link.is_back_end() && queued.is_news && queued.lane == Lane::Removal {
            let members = env.view.group().members().map(|member| Party::Member(member.slot()));
            to.extend(members.filter(|member| Some(*member) != env.view.party()));
        }
        Some(Transmission { amount: queued.amount, ..Transmission::new(queued.lane, to, piece) })
    }
}
