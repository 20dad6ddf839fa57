//! What has lately been transmitted, as counted against each limit. Times are in milliseconds.

use alloc::vec::Vec;

use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, forms};
use crate::names::{Capacity, Party};

/// A limit's whole allowance. Costs are in millionths of it.
pub(crate) const WHOLE: u32 = 1_000_000;

/// A limit on what is transmitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Account {
    Hour,
    Day,
    /// The frames for one device in a day.
    Downlinks(Party),
}

forms!(Account { 0 => Hour, 1 => Day, 2 => Downlinks(party) });

impl Account {
    /// An hour is counted by the minute, and a day by the hour.
    fn step(self) -> u64 {
        if self == Self::Hour { 60_000 } else { 3_600_000 }
    }

    /// How long after its step ends a cost still counts. The extra minute allows for a frame that
    /// ran over the end of the step, and for a clock that runs fast.
    fn span(self) -> u64 {
        60_000 * if self == Self::Hour { 60 + 1 } else { 24 * 60 + 1 }
    }
}

/// What one account has spent in one minute or hour.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spending {
    pub(crate) account: Account,
    /// The number of that minute or hour.
    step: u64,
    pub(crate) spent: u32,
}

/// A step takes 7 bytes, so the hour's spending has the same bytes as in format 3.
impl Encode for Spending {
    fn encode(&self, out: &mut Writer<'_>) {
        let [_, step @ ..] = self.step.to_be_bytes();
        out.put(&self.account).put(&step).put(&self.spent);
    }
}

impl Decode for Spending {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let account = input.get()?;
        let mut step = [0; 8];
        input.fill(&mut step[1..])?;
        Ok(Self { account, step: u64::from_be_bytes(step), spent: input.get()? })
    }
}

impl Spending {
    fn start(self) -> u64 {
        self.step.saturating_mul(self.account.step())
    }

    pub(crate) fn end(self) -> u64 {
        self.start().saturating_add(self.account.step())
    }

    fn counts_until(self) -> u64 {
        self.end().saturating_add(self.account.span())
    }
}

/// The spending that may still count, oldest first.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tally(pub(crate) Vec<Spending>);

impl Tally {
    /// A time that is known to have come.
    pub(crate) fn last_start(&self) -> u64 {
        self.0.last().map_or(0, |spending| spending.start())
    }

    /// What the account has spent in the minute or hour that `time` is in.
    pub(crate) fn at(&self, account: Account, time: u64) -> Spending {
        let step = time / account.step();
        let found = self.0.iter().rfind(|it| (it.account, it.step) == (account, step));
        found.copied().unwrap_or(Spending { account, step, spent: 0 })
    }

    /// Replaces what it had for that account and time, and drops what no longer counts.
    pub(crate) fn set(&mut self, new: Spending) {
        self.0.retain(|old| {
            (old.account, old.step) != (new.account, new.step) && old.counts_until() > new.start()
        });
        self.0.insert(self.0.partition_point(|old| old.start() <= new.start()), new);
    }

    pub(crate) fn add(&mut self, account: Account, time: u64, cost: u32) {
        let old = self.at(account, time);
        self.set(Spending { spent: old.spent.saturating_add(cost), ..old });
    }

    /// From when no more than `room` of the account's spending counts.
    pub(crate) fn within_at(&self, account: Account, mut room: u32) -> u64 {
        let mut all = self.0.iter().filter(|it| it.account == account);
        let last_to_go =
            all.rfind(|it| room.checked_sub(it.spent).map(|rest| room = rest).is_none());
        last_to_go.map_or(0, |it| it.counts_until())
    }
}

impl Encode for Tally {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.0);
    }
}

impl Decode for Tally {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let daily_accounts = 1 + Capacity::MAX.len() + Party::MAX_SENDERS;
        input.list(62 + 26 * daily_accounts, Reader::get).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::attacks::slot;
    use crate::encoding;

    const HOUR: u64 = 3_600_000;

    #[test]
    fn each_account_counts_for_its_own_span_and_has_the_specified_bytes() {
        let device = Account::Downlinks(Party::Member(slot(3)));
        let mut tally = Tally::default();
        for account in [Account::Hour, Account::Day, device] {
            tally.add(account, 2 * HOUR, 5);
            tally.add(account, 2 * HOUR + 1, 4);
        }
        let bytes = "00000003 00 00000000000078 00000009 01 00000000000002 00000009 \
                     02 0003 00000000000002 00000009";
        assert_eq!(hex::encode(encoding::bare(&tally)), bytes.replace(' ', ""));
        assert_eq!(tally.within_at(Account::Hour, 9), 0);
        assert_eq!(tally.within_at(Account::Hour, 8), 3 * HOUR + 120_000);
        assert_eq!(tally.within_at(device, 8), 27 * HOUR + 60_000);
        tally.add(Account::Day, 4 * HOUR, 1);
        assert_eq!(tally.0.len(), 3);
    }
}
