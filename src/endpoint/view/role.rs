//! The party that an endpoint runs, with its secret keys.

use alloc::boxed::Box;

use crate::crypto::SigningKey;
use crate::encoding::{Decoded, Encode, Reader, Writer};
use crate::endpoint::random::SecretRng;
use crate::endpoint::types::Kit;
use crate::error::{Error, Result};
use crate::group::Group;
use crate::keys::{Identity, SecretKey, SenderKey};
use crate::member::Member;
use crate::names::Window;
use crate::net::{Announcements, Node, Observer};

/// Departed keys are kept only for openings that crossed with the change, so a few are enough.
const WINDOW: u16 = 4;

/// The first byte of a saved role.
const MEMBER: u8 = 0;
const SENDER: u8 = 1;
const DERIVING_MEMBER: u8 = 2;

pub(crate) enum Role {
    Member(Box<Node>),
    Sender(Box<Observer>, SenderKey),
}

impl Role {
    pub(crate) fn new_member(kit: &Kit, key: &SecretKey, rng: &mut SecretRng) -> Result<Self> {
        let own = kit.own.as_ref().ok_or(Error::WrongRole)?;
        kit.authority.expect(key.certificate().authority())?;
        let mut node = Node::new(&kit.params, kit.id.clone(), own, key, rng)?;
        node.set_window(Window::MIN);
        node.apply_all(&kit.pieces)?;
        node.set_window(Window::new(WINDOW)?);
        if !node.group().contains(key.certificate()) {
            return Err(Error::StaleKey(key.certificate().slot()));
        }
        // By announcing the Join that the authority signed, it tells the others that its kit came
        // from a directory, and so has their shares.
        let own = Identity::Member(key.certificate().clone());
        let enrolment = kit.pieces.iter().find(|piece| piece.announces(&own));
        if let Some(join) = enrolment.and_then(|piece| piece.announcement.as_ref()) {
            node.ledger.commit_own(join);
        }
        Ok(Self::Member(node.into()))
    }

    pub(crate) fn new_sender(kit: &Kit, key: SenderKey) -> Result<Self> {
        if kit.own.is_some() {
            return Err(Error::WrongRole);
        }
        let mut observer = Observer::new(&kit.params, kit.authority, kit.id.clone())?;
        kit.pieces.iter().try_for_each(|piece| observer.apply(piece).map(drop))?;
        let role = Self::Sender(observer.into(), key);
        role.identity().ok_or(Error::NoCredential).map(|_| role)
    }

    /// Reads what follows the byte that [`Encode`] starts with.
    pub(crate) fn read(form: u8, input: &mut Reader<'_>) -> Decoded<Self> {
        input.require(form <= DERIVING_MEMBER, "flag")?;
        if form == SENDER {
            return Ok(Self::Sender(Box::new(input.get()?), input.get()?));
        }
        let mut node = Box::new(Node::read_after(Member::read_authenticated(input)?, input)?);
        if form == DERIVING_MEMBER {
            node.member.set_derived(input.get()?);
        }
        Ok(Self::Member(node))
    }

    pub(super) fn node(&self) -> Option<&Node> {
        match self {
            Self::Member(node) => Some(node),
            Self::Sender(..) => None,
        }
    }

    pub(crate) fn member(&self) -> Option<&Member> {
        self.node().map(Node::member)
    }

    pub(super) fn member_mut(&mut self) -> Option<&mut Member> {
        match self {
            Self::Member(node) => Some(&mut node.member),
            Self::Sender(..) => None,
        }
    }

    #[cfg_attr(target_os = "none", inline(never))]
    pub(super) fn announcements(&self) -> Announcements<'_> {
        match self {
            Self::Member(node) => Announcements(node.group(), &node.ledger),
            Self::Sender(observer, _) => Announcements(&observer.group, &observer.ledger),
        }
    }

    pub(crate) fn group(&self) -> &Group {
        self.announcements().0
    }

    /// Its own key, while the group has it.
    pub(super) fn identity(&self) -> Option<Identity> {
        match self {
            Self::Member(node) => {
                let own = node.member().certificate();
                node.group().contains(own).then(|| Identity::Member(own.clone()))
            }
            Self::Sender(observer, key) => {
                observer.group.credential_of(key.public_key()).cloned().map(Identity::Sender)
            }
        }
    }

    pub(crate) fn signing_key(&self) -> &SigningKey {
        match self {
            Self::Member(node) => &node.member().secret_key().secrets.signing,
            Self::Sender(_, key) => &key.0,
        }
    }
}

impl Encode for Role {
    fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::Member(node) if node.member().derived().has_any_to_save() => {
                out.put(&DERIVING_MEMBER).put(&**node).put(node.member().derived())
            }
            Self::Member(node) => out.put(&MEMBER).put(&**node),
            Self::Sender(observer, key) => out.put(&SENDER).put(&**observer).put(key),
        };
    }
}
