//! The rows of the comparison. `benches/figures` includes this file, to head its tables.

/// The file of sizes, in criterion's directory: a JSON object from id to bytes.
pub const BYTES_FILE: &str = "peers-bytes.json";

/// One thing that is measured for several schemes.
#[derive(Clone, Copy)]
pub struct Operation {
    /// The first part of its ids.
    pub name: &'static str,
    /// What its bytes and its time cover.
    pub meaning: &'static str,
}

macro_rules! operations {
    ($($constant:ident $name:literal: $meaning:literal;)*) => {
        impl Operation {
            $(#[doc = $meaning] pub const $constant: Self = Self { name: $name, meaning: $meaning };)*
            pub const ALL: &[Self] = &[$(Self::$constant),*];
        }
    };
}

operations! {
    SEND_ALL "send_all": "Sealing 32 bytes to every member. Only `mls` and `nicbe_signed` sign.";
    SEND_HALF "send_half": "Sealing 32 bytes to half of the members. MLS branches a subgroup from \
        key packages that it already has, and sends a Welcome and a message.";
    OPEN_ALL "open_all": "Opening the message to every member. `age` tries each stanza in turn, \
        and its reader is halfway down.";
    OPEN_HALF "open_half": "Opening the message to half. MLS first joins the subgroup.";
    ADD "add": "What each existing member receives and does when one joins. MLS processes a \
        commit. nicbe checks a certificate and a share, which is different for each member. With \
        `hpke`, `age` and `x25519` only senders need anything: the published key.";
    ADD_COMMIT "add_commit": "The member that makes that MLS commit and its Welcome. nicbe has no \
        such role.";
    REMOVE "remove": "What each remaining member receives and does when one is removed. MLS \
        processes a commit. nicbe's bytes are a signed revocation, and its time is `key_update`, \
        without checking that signature. With `hpke`, `age` and `x25519` senders drop a key.";
    REMOVE_COMMIT "remove_commit": "The member that makes that MLS commit. A fresh tree comes from \
        one commit that adds everyone; in a filled one every parent node is set. The member \
        removed is the committer's near neighbour, which is the cheapest case.";
    RECOVER "recover": "A member that missed 5 joins and 5 removals (3 and 3 at 8 members) opens \
        the next message. Bytes are all that it sends and receives, less the message. MLS \
        processes each commit. nicbe catches up, or asks for one hint, which opens the message but \
        leaves it behind. The `sparse` rows have the column's capacity, but only the reader and \
        those who join or leave as members, so they are lower bounds. `hpke`, `age` and `x25519` \
        need nothing.";
    RECOVER_RELAY "recover_relay": "The relay's side of that, and the bytes of its answer.";
    PUBLISH "publish": "The key that each member publishes. nicbe's is certified, and MLS's is a \
        self-signed key package, used once for each group or subgroup. The others are bare keys.";
    MEMBER_KEYS "member_keys": "What a new member must be sent before it can read, and its time to \
        check that. For nicbe it is the member's part of the parameters and of every key, and for \
        MLS a Welcome with the tree. `hpke`, `age` and `x25519` need nothing.";
    SENDER_KEYS "sender_keys": "What an outsider must be sent before it can seal to any subset. \
        `nicbe_checkpoint` chooses by slot, not by id. An MLS sender must be a member, and needs a \
        new key package from each recipient of a subgroup: `mls` is those for half of the members.";
}

/// The ids `sweep/scheme/recipients` have the bytes of one message in a group of 80.
pub const SWEEP: &str = "sweep";

/// The size of group in which a message is measured for every number of recipients.
pub const SWEPT_MEMBERS: usize = 80;
