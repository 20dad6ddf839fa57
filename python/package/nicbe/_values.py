"""What calls give back. Each works with `match`, and none shows a plaintext in its `repr`."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, TypeAlias

from ._native import MessageId, TransferId


@dataclass(frozen=True, slots=True)
class Author:
    """Who signed something, and whether that key is out of the group by now."""

    user: str
    is_out: bool


@dataclass(frozen=True, slots=True)
class Contents:
    """What has been opened. It has no author if nobody signed it."""

    plaintext: bytes = field(repr=False)
    author: Author | None


@dataclass(frozen=True, slots=True)
class Transmit:
    """Put this frame on the link, for these users, or for everyone if there are none."""

    frame: bytes
    to: list[str]


@dataclass(frozen=True, slots=True)
class Message:
    """A message, given once. It is confirmed after the next poll, so deal with it first.

    `sent_at` is by its sender's clock, and is `None` unless it was sent with `expires_after`.
    """

    user: str
    plaintext: bytes = field(repr=False)
    id: MessageId
    sent_at: datetime | None


@dataclass(frozen=True, slots=True)
class MaybeDelivered:
    """The program was stopped while it was given this message, and may have dealt with it."""

    user: str
    plaintext: bytes = field(repr=False)
    id: MessageId
    sent_at: datetime | None


@dataclass(frozen=True, slots=True)
class Confirmed:
    """This recipient has been given the message."""

    user: str
    id: MessageId


@dataclass(frozen=True, slots=True)
class Unconfirmed:
    """The message ended before this recipient confirmed it. It may have arrived all the same."""

    user: str
    id: MessageId


@dataclass(frozen=True, slots=True)
class Transfer:
    """A large object. `hash` is its SHA-256, and `kept` the bytes that its reader has already."""

    id: TransferId
    user: str
    is_incoming: bool
    size: int
    label: bytes
    hash: bytes | None
    kept: int


@dataclass(frozen=True, slots=True)
class Offered:
    """Call `accept` or `cancel_transfer`."""

    transfer: Transfer


@dataclass(frozen=True, slots=True)
class Block:
    """A part of the accepted object. Store it durably before the next poll."""

    id: TransferId
    offset: int
    data: bytes = field(repr=False)


@dataclass(frozen=True, slots=True)
class BlockWanted:
    """Call `supply` with these bytes of what is being sent, or of what has been stored."""

    id: TransferId
    offset: int
    length: int


@dataclass(frozen=True, slots=True)
class TransferEnded:
    """A transfer with this user has ended."""

    id: TransferId
    user: str
    ending: Literal["Complete", "Cancelled", "Declined", "KeyOut", "TimedOut", "WrongHash"]


@dataclass(frozen=True, slots=True)
class Interrupted:
    """The program has been stopped twice while it was given this event. Do not act on it again."""

    event: "Output"


@dataclass(frozen=True, slots=True)
class Notice:
    """Any other event, as the Rust crate names it, such as "Joined", "Revoked" or "ClockJump"."""

    kind: str
    user: str | None


Output: TypeAlias = (
    Transmit
    | Message
    | MaybeDelivered
    | Confirmed
    | Unconfirmed
    | Offered
    | Block
    | BlockWanted
    | TransferEnded
    | Interrupted
    | Notice
)
