//! Reading the packets that releases before 0.2.0 sent on a channel.

use alloc::vec::Vec;
use core::fmt;

use super::saved::SavedChannel;
use crate::crypto::{Cipher, Signature, StorageKey, TAG_LEN, VerifyingKey};
use crate::curve::Secret;
use crate::encoding::{self, Decode, Decoded, Hasher, Kind, Reader};
use crate::error::{Error, Flaw, Result};
use crate::keys::Identity;
use crate::member::Member;
use crate::member::open::Unsealed;
use crate::member::signers::SignerPolicy;
use crate::message::{Audience, Context, Envelope, Hint, Opened, Sender};
use crate::parcel::{Contents, Head, Parcel, Repair};

const MAX_PLAINTEXT_LEN: usize = 1 << 16;

/// The key to the stored packets of one channel, from a release before 0.2.0. It only reads.
///
/// It refuses no replay and no opener, so it is for your own archives, never for received input.
/// To send and receive, use an [endpoint](crate::endpoint).
///
/// A member or node loads without its channels, and saves without them. So read any packets whose
/// opening you lack before you replace the old saved state.
///
/// ```
/// use nicbe::migrate::StoredChannel;
///
/// fn print(old_state: &[u8], packets: &[Vec<u8>]) -> nicbe::Result<()> {
///     for channel in StoredChannel::from_secret_bytes(old_state)? {
///         for packet in packets {
///             match channel.open_packet(packet) {
///                 Ok((number, opened)) => println!("{number}: {:?}", opened.plaintext()),
///                 Err(nicbe::Error::UnknownChannel) => {}
///                 Err(error) => return Err(error),
///             }
///         }
///     }
///     Ok(())
/// }
/// ```
pub struct StoredChannel {
    id: [u8; 32],
    cipher: Cipher,
    opener: Sender,
    packet_signer: Option<VerifyingKey>,
    audience: Audience,
}

impl StoredChannel {
    /// The channel that `opening` opened to `member` under `context`. Give any `hints` that an
    /// opening from `Channel::new` needs, or any `repair` that one from `Channel::from_draft`
    /// needs.
    ///
    /// # Errors
    ///
    /// As [`Member::open_from_any_signer`] or [`Member::unwrap_legacy_parcel`].
    pub fn from_opening(
        member: &Member,
        opening: &[u8],
        context: Context<'_>,
        hints: &[Hint],
        repair: Option<&Repair>,
    ) -> Result<Self> {
        let (id, unsealed) = match encoding::read(Kind::Opening, opening, StoredOpening::decode)? {
            StoredOpening::Sealed(envelope) => (
                Hasher::new("channel").field(opening),
                unseal_message(member, &envelope, context, hints)?,
            ),
            // Cutting changes a parcel's bytes, and not its commitment.
            StoredOpening::Parcel(parcel) => (
                Hasher::new("parcel channel").field(&parcel.head().commitment),
                unseal_parcel(member, &parcel, context, repair)?,
            ),
        };
        let id = id.field(&context).digest();
        let ReadOpening { opened, signer, export } = unsealed;
        let packet_signer = match (opened.plaintext(), signer) {
            ([0], _) => None,
            ([1], Some(opener)) => Some(Identity::verifying_key(&opener)),
            _ => return Err(Kind::Opening.damaged(Flaw::Field("mode"))),
        };
        let cipher = Cipher(Secret::new(*Hasher::new("channel key").field(&id).derive(&*export)));
        Ok(Self { id, cipher, opener: opened.sender, packet_signer, audience: opened.audience })
    }

    /// The head of an opening that is laid out as a parcel. If the opening gives a reader
    /// [`Error::MissingKeys`], another recipient [unwraps](Member::unwrap_legacy_parcel) this head
    /// to make the [repair](Member::repair_parcel).
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if the bytes do not have an opening's form.
    pub fn opening_head(opening: &[u8]) -> Result<Option<Head>> {
        Ok(match encoding::read(Kind::Opening, opening, StoredOpening::decode)? {
            StoredOpening::Sealed(_) => None,
            StoredOpening::Parcel(parcel) => Some(parcel.head().clone()),
        })
    }

    /// The channels that were open in a state from `to_secret_bytes`, of a [`Member`] or a
    /// [`Node`](crate::net::Node).
    ///
    /// # Errors
    ///
    /// As [`Member::from_secret_bytes`].
    pub fn from_secret_bytes(state: &[u8]) -> Result<Vec<Self>> {
        let kind = if Kind::of(state) == Ok(Kind::Node) { Kind::Node } else { Kind::Member };
        encoding::read(kind, state, InState::decode).map(|InState(channels)| channels)
    }

    /// The channels that were open in a state from `to_encrypted_bytes`, of a [`Member`] or a
    /// [`Node`](crate::net::Node).
    ///
    /// # Errors
    ///
    /// As [`Member::from_encrypted_bytes`].
    pub fn from_encrypted_bytes(state: &[u8], key: &StorageKey) -> Result<Vec<Self>> {
        let InState(channels) = match key.decrypt_whole(Kind::Member, state) {
            Err(Error::WrongKind { found: Kind::Node, .. }) => key.decrypt_whole(Kind::Node, state),
            outcome => outcome,
        }?;
        Ok(channels)
    }

    /// The bytes of the channel's `ChannelId`.
    #[must_use]
    pub fn id(&self) -> &[u8; 32] {
        &self.id
    }

    /// Who sealed the opening, with the standing that the member knew.
    #[must_use]
    pub fn opener(&self) -> &Sender {
        &self.opener
    }

    /// A packet's number, which is its place in the order of sending, and its contents. Their
    /// [sender](Opened::sender) is the opener if it signed each packet. Otherwise it is anonymous,
    /// since any recipient could have written the packet.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownChannel`] if it is another channel's. [`Error::BadSignature`] or a
    /// [decoding error](Error#decoding-errors) if it was changed.
    pub fn open_packet(&self, packet: &[u8]) -> Result<(u32, Opened)> {
        encoding::read(Kind::Packet, packet, |input| {
            let tag: [u8; 4] = input.get()?;
            let number = input.get()?;
            let head = &packet[..input.position()];
            input.expect(TAG_LEN)?;
            if !self.id.starts_with(&tag) {
                return Err(input.refuse(Error::UnknownChannel));
            }
            let sender = self.take_signature(input)?;
            let sealed = input.rest();
            if sealed.len() > MAX_PLAINTEXT_LEN + TAG_LEN {
                return Err(input.damaged(Flaw::TooLong));
            }
            let plaintext = self.cipher.open(Kind::Packet, number, head, sealed);
            let plaintext = plaintext.map_err(|error| input.refuse(error))?;
            Ok((number, Opened { plaintext, sender, audience: self.audience }))
        })
    }

    /// Checks the signature at the end of a packet, if the channel has them, and says whose it is.
    fn take_signature(&self, input: &mut Reader<'_>) -> Decoded<Sender> {
        let Some(key) = self.packet_signer else { return Ok(Sender::Anonymous) };
        let signature = Signature(input.take_last()?);
        let signed = &input.whole()[..input.whole().len() - Signature::LEN];
        if !key.verifies(Hasher::new("packet signature").field(&self.id).field(signed), &signature)
        {
            return Err(input.refuse(Error::BadSignature(Kind::Packet)));
        }
        Ok(self.opener.clone())
    }
}

impl fmt::Debug for StoredChannel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoredChannel").field("opener", &self.opener).finish_non_exhaustive()
    }
}

#[expect(clippy::large_enum_variant, reason = "one is held, for the length of a call")]
enum StoredOpening {
    Sealed(Envelope),
    Parcel(Parcel),
}

impl Decode for StoredOpening {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        if input.is_version_2() {
            Parcel::read(input).map(Self::Parcel)
        } else {
            input.get().map(Self::Sealed)
        }
    }
}

/// What either form of opening holds.
struct ReadOpening {
    opened: Opened,
    signer: Option<Identity>,
    /// The root of the channel's key.
    export: Secret<[u8; 32]>,
}

fn unseal_message(
    member: &Member,
    envelope: &Envelope,
    context: Context<'_>,
    hints: &[Hint],
) -> Result<ReadOpening> {
    let Unsealed { opened, signer, binding, k } =
        member.unseal(envelope, context, hints, SignerPolicy::Any)?;
    Ok(ReadOpening { opened, signer, export: binding.export(&k) })
}

fn unseal_parcel(
    member: &Member,
    parcel: &Parcel,
    context: Context<'_>,
    repair: Option<&Repair>,
) -> Result<ReadOpening> {
    let mut opener = member.unwrap_legacy_parcel(parcel.head(), context, repair)?;
    let Contents { plaintext, manifest } = opener.open_all(parcel)?;
    Ok(ReadOpening {
        opened: Opened { plaintext, sender: manifest.sender, audience: Audience::Verified },
        export: opener.keys.binding.export(&opener.source.key),
        signer: opener.source.signer,
    })
}

/// The open channels of a saved member. A node's state starts with its member's.
struct InState(Vec<StoredChannel>);

impl Decode for InState {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut saved = Vec::new();
        let member = Member::read_unchecked(input, &mut |channel| saved.push(channel))?;
        input.rest();
        let stored = |SavedChannel { id, cipher, opener, packet_signer, audience }| {
            let opener = member.sender(opener.as_ref());
            StoredChannel { id, cipher, opener, packet_signer, audience }
        };
        Ok(Self(saved.into_iter().map(stored).collect()))
    }
}
