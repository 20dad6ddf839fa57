//! The keys that are out, which a member needs in order to open the parcels that name them.

use alloc::boxed::Box;

use crate::encoding::{Decode, Decoded, Encode, Reader, Writer};
use crate::keys::{Credential, GroupCertificate};
use crate::member::DepartedKey;
use crate::scheme::Share;

/// It is unchecked, and seats nobody.
#[derive(Clone, PartialEq, Eq)]
pub(in crate::registry) enum Departed {
    /// With its share for the kit's member. An earlier key of that member's slot has none.
    Member(Box<GroupCertificate>, Option<Share>),
    Sender(Credential),
}

impl Departed {
    pub(super) fn as_key(&self) -> DepartedKey<'_> {
        match self {
            Self::Member(key, share) => DepartedKey::Member(key, share.as_ref()),
            Self::Sender(credential) => DepartedKey::Sender(credential),
        }
    }

    pub(super) fn certificate(&self) -> Option<&GroupCertificate> {
        match self {
            Self::Member(key, _) => Some(key),
            Self::Sender(_) => None,
        }
    }
}

impl Encode for Departed {
    fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::Member(key, share) => out.put(&false).put(key).put(share),
            Self::Sender(credential) => out.put(&true).put(credential),
        };
    }
}

impl Decode for Departed {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let is_sender: bool = input.get()?;
        if is_sender {
            return input.get().map(Self::Sender);
        }
        Ok(Self::Member(GroupCertificate::read(input, true)?.into(), input.get()?))
    }
}
