from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any, Literal, Self, TypeAlias, final

from _typeshed import StrPath, SupportsRead, SupportsWrite

from ._values import Author, Contents, Output, Transfer

__all__ = [
    "Address",
    "Authority",
    "Config",
    "Directory",
    "Endpoint",
    "FileStore",
    "Group",
    "Header",
    "Join",
    "Kit",
    "Leave",
    "Link",
    "Member",
    "MessageId",
    "Params",
    "PublicKey",
    "Registry",
    "SecretKey",
    "SenderKey",
    "SessionKey",
    "StorageKey",
    "TransferId",
    "globe_setup",
    "key_derive",
    "user_id",
]

_Text: TypeAlias = str | bytes
_Data: TypeAlias = bytes | bytearray
_Names: TypeAlias = Iterable[_Text] | None
_Signer: TypeAlias = Member | SecretKey | SenderKey | None
_Region: TypeAlias = Literal["EU868", "US915", "AU915", "AS923"]

def user_id(name: _Text) -> str:
    """A name as this package gives it back: trimmed, in lower case, and safe to print."""

def globe_setup(capacity: int) -> Params:
    """GlobeSetup: parameters for groups of up to `capacity` members, which is at most 1,024."""

def key_derive(
    params: Params, group_id: str, secret_key: SecretKey, keys: Iterable[PublicKey]
) -> Member:
    """KeyDerive: forms a group from its members' public keys, this member's included."""

@final
class Params:
    """The public parameters."""

    @staticmethod
    def from_bytes(data: bytes) -> Params: ...
    def to_bytes(self) -> bytes: ...
    @property
    def capacity(self) -> int: ...

@final
class PublicKey:
    """A user's key, certified by an authority."""

    @staticmethod
    def from_bytes(data: bytes) -> PublicKey: ...
    def to_bytes(self) -> bytes: ...
    @property
    def user(self) -> str: ...
    @property
    def slot(self) -> int: ...

@final
class Address:
    """Which members a header is for."""

    @staticmethod
    def from_bytes(data: bytes) -> Address: ...
    def to_bytes(self) -> bytes: ...

@final
class Header:
    """The 96 bytes from which each recipient recovers a session key."""

    @staticmethod
    def from_bytes(data: bytes) -> Header: ...
    def to_bytes(self) -> bytes: ...

@final
class SecretKey:
    """A member's key. Python cannot wipe the bytes that `to_secret_bytes` gives."""

    @staticmethod
    def from_secret_bytes(data: bytes) -> SecretKey: ...
    def to_secret_bytes(self) -> bytes: ...

@final
class SenderKey:
    """A new random key for an outside sender, which signs and reads nothing."""

    def __new__(cls) -> Self: ...
    @staticmethod
    def from_secret_bytes(data: bytes) -> SenderKey: ...
    def to_secret_bytes(self) -> bytes: ...
    @property
    def public_key(self) -> str:
        """What `Registry.admit_sender` takes."""

@final
class SessionKey:
    """The result of Encrypt and Decrypt. Two are compared in constant time."""

    def __eq__(self, other: object, /) -> bool: ...
    def expose_secret(self) -> bytes: ...

@final
class StorageKey:
    """A new random key for what a store saves. Keep its 32 bytes apart from the store."""

    def __new__(cls) -> Self: ...
    @staticmethod
    def from_secret_bytes(data: bytes) -> StorageKey: ...
    def expose_secret(self) -> bytes: ...

@final
class Authority:
    """Gives users their slots and keys. It is not saved: for a lasting group, use `Registry`."""

    def __new__(cls, params: Params) -> Self: ...
    @property
    def key(self) -> str:
        """The public key by which others check what it certifies."""

    def key_regis(self, user: _Text) -> tuple[PublicKey, SecretKey]:
        """KeyRegis: a key pair in the first free slot."""

@final
class Join:
    """The update that adds a member."""

    def __new__(cls, public_key: PublicKey) -> Self: ...

@final
class Leave:
    """The update that removes the member in a slot."""

    def __new__(cls, slot: int) -> Self: ...

@final
class Group:
    """A group as anyone can see it.

    Its calls send to `only` some members, or to all but those in `excluding`, or else to everyone.
    Sealing and opening take the same `context`, such as a document's name.
    """

    def __new__(
        cls, params: Params, authority: str, group_id: str, keys: Iterable[PublicKey]
    ) -> Self: ...
    @property
    def members(self) -> list[str]: ...
    def key_update(self, update: Join | Leave) -> None:
        """KeyUpdate, for a sender."""

    def encrypt(
        self, *, only: _Names = None, excluding: _Names = None
    ) -> tuple[Address, Header, SessionKey]:
        """Encrypt: a key that only the recipients can recover."""

    def seal(
        self, plaintext: bytes, context: _Text, *, only: _Names = None, excluding: _Names = None
    ) -> bytes:
        """An unsigned message under Encrypt's key. A registry's group takes only parcels."""

    def seal_parcel(
        self,
        plaintext: bytes,
        context: _Text,
        *,
        signed_by: _Signer,
        only: _Names = None,
        excluding: _Names = None,
        dated: datetime | None = None,
    ) -> bytes:
        """A parcel, which opens whoever joins or leaves. If `dated`, its readers can forget it."""

    def seal_file(
        self,
        source: SupportsRead[bytes],
        target: SupportsWrite[bytes],
        context: _Text,
        *,
        signed_by: _Signer,
        only: _Names = None,
        excluding: _Names = None,
        dated: datetime | None = None,
    ) -> None:
        """The same, from one binary file to another, in constant memory."""

@final
class Member:
    """One user's secret state in a group."""

    @staticmethod
    def join(
        params: Params, group: Group, secret_key: SecretKey, keys: Iterable[PublicKey]
    ) -> Member:
        """KeyUpdate, for a newcomer, from the group before it joins and every member's key."""

    def group(self) -> Group:
        """A copy of the group as it now stands, which later updates do not change."""

    def key_update(self, update: Join | Leave) -> None:
        """KeyUpdate, for a member."""

    def decrypt(self, address: Address, header: Header) -> SessionKey:
        """Decrypt. A changed header gives another key, and no error."""

    def open(self, sealed: bytes, context: _Text) -> Contents:
        """Opens what `Group.seal` made."""

    def open_parcel(self, parcel: bytes, context: _Text, *, stored: bool = False) -> Contents:
        """Opens a parcel.

        In a registry's group it must be signed by a key in good standing. A `stored` document
        opens even if that key has since gone out, so look at the result's `author` yourself.
        """

    def open_file(
        self,
        source: SupportsRead[bytes],
        target: SupportsWrite[bytes],
        context: _Text,
        *,
        stored: bool = False,
    ) -> Author | None:
        """The same, between binary files. If it raises, discard what it has written."""

    def set_time(self, now: datetime | None = None) -> None:
        """Call it before you open what a sender signed whose admission expires."""

    def forget_before(self, time: datetime) -> None:
        """For good, loses the means to open what is undated, or dated to an earlier hour."""

@final
class Kit:
    """All that one party needs to know of its group. It is public."""

    @staticmethod
    def from_bytes(data: bytes) -> Kit: ...
    def to_bytes(self) -> bytes: ...
    def start_member(self, key: SecretKey) -> Member:
        """A member's first kit must come over a path that it trusts."""

    def update_member(self, member: Member) -> None:
        """Brings a member up to date. Do it before each seal and each open."""

    def start_group(self) -> Group:
        """The group, for a party that only sends."""

@final
class Directory:
    """A registry's public half."""

    @staticmethod
    def from_bytes(data: bytes, authority: str) -> Directory:
        """Refuses one that this `authority` has not signed."""

    def to_bytes(self) -> bytes: ...
    @property
    def authority(self) -> str: ...
    @property
    def users(self) -> list[str]: ...
    def kit(self, user: _Text) -> Kit: ...
    def revocations(self, user: _Text) -> list[bytes]:
        """What shuts out the user's revoked and replaced keys, for `Endpoint.apply_confirmed`."""

    def group(self) -> Group: ...

@final
class Registry:
    """Decides who is in a group. Save it after each change, before a key is handed out.

    Endpoints of a `dated` group forget each hour, and need clocks that agree to within one.
    """

    def __new__(cls, params: Params, name: _Text, *, dated: bool = True) -> Self: ...
    def enrol(self, user: _Text) -> SecretKey:
        """Adds a member, and gives its only key."""

    def replace(self, user: _Text) -> SecretKey:
        """Gives a member another key, which opens nothing that was sealed before."""

    def revoke(self, user: _Text) -> None:
        """Puts a user out. Each party learns that from its next kit."""

    def admit_sender(self, user: _Text, public_key: str) -> None:
        """Lets a party send to the group, and read nothing."""

    def kit(self, user: _Text) -> Kit: ...
    def directory(self) -> Directory:
        """A copy of its public half, as it now stands."""

@final
class Link:
    """A description of a link, from which an endpoint takes its timers and limits."""

    @staticmethod
    def broker(frame_len: int) -> Link:
        """MQTT, UDP, or anything else on which frames take no time and never collide."""

    @staticmethod
    def lora(spreading_factor: int, frame_len: int, *, duty_cycle: float) -> Link:
        """Plain LoRa at 125 kHz. The duty cycle is 0.01 in most of Europe, and 1 is no limit."""

    @staticmethod
    def lorawan(region: _Region, data_rate: int) -> Link:
        """A class A device. A server uses the `back_end` of its devices' slowest rate."""

    @staticmethod
    def meshtastic(region: _Region, preset: str, hop_limit: int) -> Link:
        """Broadcasts on a private port. `preset` has Meshtastic's name, such as "LONG_FAST"."""

    @staticmethod
    def meshcore(
        region: _Region, *, spreading_factor: int, bandwidth: int, coding_rate: int, repeaters: int
    ) -> Link:
        """Group data. The bandwidth is in hertz, and the coding rate from 5 to 8."""

    def back_end(self) -> Link:
        """The server's side of a LoRaWAN link. It takes frames by `handle_uplink`."""

    def shared(self) -> Link:
        """A link whose endpoints are on one radio, and keep to its limits together."""

@final
class Config:
    """An endpoint's settings. With `batch`, up to that many messages share one write."""

    def __new__(
        cls,
        link: Link,
        *,
        batch: int | None = None,
        bytes_per_hour: int | None = None,
        downlinks_per_day: int | None = None,
        forget_after: timedelta | None = None,
        require_signatures: bool = False,
    ) -> Self: ...

@final
class MessageId:
    """One sender's ids rise. `int` gives the number."""

    def __int__(self) -> int: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __lt__(self, other: MessageId, /) -> bool: ...
    def __le__(self, other: MessageId, /) -> bool: ...
    def __gt__(self, other: MessageId, /) -> bool: ...
    def __ge__(self, other: MessageId, /) -> bool: ...
    def __hash__(self) -> int: ...

@final
class TransferId:
    """Names a transfer at both of its ends. `int` gives the number."""

    def __int__(self) -> int: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __lt__(self, other: TransferId, /) -> bool: ...
    def __le__(self, other: TransferId, /) -> bool: ...
    def __gt__(self, other: TransferId, /) -> bool: ...
    def __ge__(self, other: TransferId, /) -> bool: ...
    def __hash__(self) -> int: ...

@final
class Endpoint:
    """One party's whole part in a group, on a live link.

    After each call, and at `next_wake`, call `FileStore.poll` until it gives None. `now` is the
    system's time by default.
    """

    @staticmethod
    def member(
        kit: Kit,
        key: SecretKey,
        config: Config,
        storage_key: StorageKey,
        *,
        now: datetime | None = None,
    ) -> Endpoint:
        """A member's first start. It takes the key: delete any copy after the first poll."""

    @staticmethod
    def sender(
        kit: Kit,
        key: SenderKey,
        config: Config,
        storage_key: StorageKey,
        *,
        now: datetime | None = None,
    ) -> Endpoint:
        """An outside sender's first start."""

    def handle_frame(self, frame: _Data, *, now: datetime | None = None) -> str | None:
        """Takes a frame from anyone, and only counts a bad one. A back end raises `CallError`.

        It gives the frame's sender, if it is safe to answer that user where the frame came from.
        """

    def handle_uplink(self, user: _Text, frame: _Data, *, now: datetime | None = None) -> None:
        """Takes a LoRaWAN uplink. Let the one frame that it may draw replace that user's queue.

        An endpoint whose link is not a `back_end` raises `CallError`.
        """

    def send(
        self,
        plaintext: bytes,
        *,
        timeout: timedelta | None,
        only: _Names = None,
        excluding: _Names = None,
        urgent: bool = False,
        replacing: MessageId | None = None,
        expires_after: timedelta | None = None,
        now: datetime | None = None,
    ) -> MessageId:
        """Sends up to 64 KiB until each recipient confirms it, or once if `timeout` is None."""

    def cancel(self, id: MessageId, *, now: datetime | None = None) -> bool:
        """Stops a message, and says whether it was still under way."""

    def offer(
        self,
        size: int,
        label: _Text,
        *,
        timeout: timedelta,
        only: _Names = None,
        excluding: _Names = None,
        now: datetime | None = None,
    ) -> TransferId:
        """Offers an object of up to 16 MiB, whose bytes `BlockWanted` then asks for."""

    def supply(
        self, id: TransferId, offset: int, data: _Data, *, now: datetime | None = None
    ) -> None:
        """Answers `BlockWanted`."""

    def accept(self, id: TransferId, *, now: datetime | None = None) -> None:
        """Starts to receive what was `Offered`."""

    def cancel_transfer(self, id: TransferId, *, now: datetime | None = None) -> bool:
        """Declines or stops a transfer, and says whether it was still under way."""

    def transfers(self) -> list[Transfer]: ...
    def apply_confirmed(
        self, revocation: bytes, *, timeout: timedelta, now: datetime | None = None
    ) -> MessageId:
        """Applies a revocation, and sends it as a message that each member is to confirm."""

    def apply_kit(self, kit: Kit, *, now: datetime | None = None) -> None:
        """Learns of newcomers and revocations from any later kit, and spreads them."""

    def confirm_clock(self, *, now: datetime | None = None) -> None:
        """Says that the time is right, after a notice of a "ClockJump"."""

    @property
    def next_wake(self) -> datetime: ...
    def group(self) -> Group:
        """A copy of the group as it now stands."""

    def status(self) -> dict[str, Any]:
        """Its counters, and what it knows of each peer."""

@final
class FileStore:
    """A folder whose writes survive a power cut. It is locked until the store is closed."""

    def __new__(cls, folder: StrPath) -> Self: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, *_details: object) -> None: ...
    def close(self) -> None: ...
    def resume(
        self, config: Config, storage_key: StorageKey, *, now: datetime | None = None
    ) -> Endpoint | None:
        """The endpoint that was saved here, or None before its first start."""

    def poll(self, endpoint: Endpoint, *, now: datetime | None = None) -> Output | None:
        """Saves what has changed, and gives the next thing to do. Do it before polling again."""

    def save_registry(self, registry: Registry, storage_key: StorageKey) -> None: ...
    def load_registry(self, storage_key: StorageKey) -> Registry | None: ...
    def save_member(self, member: Member, storage_key: StorageKey) -> None: ...
    def load_member(self, storage_key: StorageKey) -> Member | None: ...
    def read(self, name: StrPath) -> bytes | None:
        """A file of your own in the folder."""

    def write(self, name: StrPath, data: bytes) -> None:
        """Replaces a file of your own in one step. Only its owner can read it."""

    def remove(self, name: StrPath) -> None: ...
