//! A member's state as one blob. Loading it runs every check that KeyDerive runs.

use alloc::vec::Vec;

use super::{Member, Past};
use crate::channel::Inbox;
use crate::encoding::{Decode, Encode, Reader, Writer, secret_object};
use crate::group::Scope;
use crate::hash::Hasher;
use crate::scheme::Part;
use crate::{Certificate, Group, Result, SecretKey};

secret_object!(Member);

impl Encode for Member {
    fn encode(&self, out: &mut Writer<'_>) {
        self.group.scope().write_with(self.column.params(), out);
        out.list(self.group.members().map(Certificate::body)).put(&self.key);
        let others = self.group.members().filter(|holder| holder.slot() != self.slot());
        out.each(others.map(|holder| self.column.share(holder.slot())));
        out.put(&self.past).put(&self.inbox);
    }
}

impl Decode for Member {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let (scope, params) = Scope::read(input, |part| matches!(part, Part::Member(_)))?;
        let group = Group::read_members(input, scope)?;
        let scope = group.scope();
        let key = SecretKey::new(Certificate::read(input, &scope.issuer)?, input.get()?)?;
        let own = key.certificate();
        input.require(params.part() == Part::Member(own.slot()), "part")?;

        let mut shares = Vec::new();
        for holder in group.members().filter(|holder| holder.slot() != own.slot()) {
            shares.extend(input.optional(Reader::get)?.map(|share| (holder, share)));
        }
        let past = Past::read(input, scope, own)?;
        let inbox = Inbox::read(input, &scope.issuer)?;

        // No generator is at hand, so the coefficients come from a hash of the shares and the key.
        let seed = Hasher::new("stored share check").field(input.whole());
        Ok(Self { past, inbox, ..Self::new(&params, group.clone(), &key, &shares, seed)? })
    }
}
