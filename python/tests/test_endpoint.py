import contextlib
import hashlib
import os
from datetime import UTC, datetime, timedelta

import nicbe
import pytest

HOUR = timedelta(hours=1)


class Site:
    """Endpoints on a perfect link, in simulated time."""

    def __init__(self, office, folder, stack, links):
        registry, keys = office
        self.now = datetime.now(UTC)
        self.key = nicbe.StorageKey()
        self.configs = {name: nicbe.Config(link) for name, link in links.items()}
        self.stores = {name: stack.enter_context(nicbe.FileStore(folder / name)) for name in links}
        self.ends = {
            name: nicbe.Endpoint.member(
                registry.kit(name), keys[name], config, self.key, now=self.now
            )
            for name, config in self.configs.items()
        }
        self.events = {name: [] for name in links}
        self.images = {}
        self.back_end = None

    def run(self, span):
        end = self.now + span
        while self.now < end:
            for name, endpoint in self.ends.items():
                while output := self.stores[name].poll(endpoint, now=self.now):
                    self.handle(name, endpoint, output)
            self.now = max(self.now, min(end, *(it.next_wake for it in self.ends.values())))

    def handle(self, name, endpoint, output):
        match output:
            case nicbe.Transmit(frame, to):
                for other, listener in self.ends.items():
                    if other == self.back_end and other != name:
                        listener.handle_uplink(name, frame, now=self.now)
                    elif other != name and (not to or other in to):
                        listener.handle_frame(frame, now=self.now)
                return
            case nicbe.Offered(transfer):
                self.images[name] = bytearray(transfer.size)
                endpoint.accept(transfer.id, now=self.now)
            case nicbe.Block(_, offset, data):
                self.images[name][offset : offset + len(data)] = data
            case nicbe.BlockWanted(id, offset, length):
                data = self.images[name][offset : offset + length]
                endpoint.supply(id, offset, data, now=self.now)
        self.events[name].append(output)

    def of(self, name, kind):
        return [event for event in self.events[name] if isinstance(event, kind)]


@pytest.fixture
def start(office, tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda **links: Site(office, tmp_path, stack, links)


def test_a_message_survives_a_restart_and_each_recipient_has_an_outcome(start):
    site = start(alice=nicbe.Link.broker(200), bob=nicbe.Link.broker(200))
    id = site.ends["alice"].send(b"on", timeout=HOUR, expires_after=HOUR, now=site.now)
    site.stores["alice"].poll(site.ends["alice"], now=site.now)
    site.ends["alice"] = site.stores["alice"].resume(site.configs["alice"], site.key, now=site.now)
    site.run(2 * HOUR)
    [message] = site.of("bob", nicbe.Message)
    assert (message.user, message.plaintext, message.id) == ("alice", b"on", id)
    assert message.sent_at < site.now - HOUR
    assert site.events["alice"] == [nicbe.Confirmed("bob", id), nicbe.Unconfirmed("carol", id)]
    assert site.ends["bob"].status()["delivered"] == 1


def test_a_transfer_arrives_with_its_hash(start):
    site = start(alice=nicbe.Link.broker(1200), bob=nicbe.Link.broker(1200))
    image = site.images["alice"] = os.urandom(40_000)
    id = site.ends["alice"].offer(len(image), "2.1", only=["bob"], timeout=HOUR, now=site.now)
    site.run(HOUR / 2)
    [offered] = site.of("bob", nicbe.Offered)
    assert (offered.transfer.label, offered.transfer.hash) == (
        b"2.1",
        hashlib.sha256(image).digest(),
    )
    assert site.images["bob"] == image
    assert site.of("alice", nicbe.TransferEnded) == [nicbe.TransferEnded(id, "bob", "Complete")]


def test_a_lorawan_back_end_gets_a_revocation_and_a_command_to_its_device(start, office):
    registry, _ = office
    link = nicbe.Link.lorawan("EU868", 5)
    site = start(alice=link.back_end(), bob=link)
    site.back_end = "alice"
    site.run(HOUR)
    with pytest.raises(nicbe.CallError, match="handle_uplink"):
        site.ends["alice"].handle_frame(b"", now=site.now)
    with pytest.raises(nicbe.CallError, match="handle_uplink"):
        site.ends["bob"].handle_uplink("alice", b"", now=site.now)
    registry.revoke("carol")
    site.ends["alice"].apply_kit(registry.kit("alice"), now=site.now)
    id = site.ends["alice"].send(b"open", timeout=HOUR, now=site.now)
    site.run(HOUR / 6)
    assert site.events["bob"] == []
    site.ends["bob"].send(b"21 degrees", only=["alice"], timeout=None, now=site.now)
    site.run(HOUR / 6)
    assert nicbe.Notice("Revoked", "carol") in site.events["bob"]
    assert nicbe.Confirmed("bob", id) in site.events["alice"]


def test_each_member_confirms_a_revocation(start, office):
    registry, _ = office
    site = start(alice=nicbe.Link.broker(200), bob=nicbe.Link.broker(200))
    registry.revoke("carol")
    [revocation] = registry.directory().revocations("carol")
    id = site.ends["alice"].apply_confirmed(revocation, timeout=HOUR, now=site.now)
    site.run(2 * HOUR)
    assert nicbe.Notice("Revoked", "carol") in site.events["bob"]
    assert site.of("alice", nicbe.Confirmed | nicbe.Unconfirmed) == [nicbe.Confirmed("bob", id)]
    with pytest.raises(nicbe.InputError):
        site.ends["alice"].apply_confirmed(revocation[:-1], timeout=HOUR, now=site.now)


def test_a_notice_names_the_sender_that_was_revoked(start, office):
    registry, _ = office
    registry.admit_sender("cloud", nicbe.SenderKey().public_key)
    site = start(alice=nicbe.Link.broker(200))
    registry.revoke("cloud")
    site.ends["alice"].apply_kit(registry.kit("alice"), now=site.now)
    site.run(HOUR / 60)
    assert nicbe.Notice("SenderRevoked", "cloud") in site.events["alice"]


def test_an_endpoint_takes_its_key_unless_it_is_refused(office):
    registry, keys = office
    rest = (nicbe.Config(nicbe.Link.broker(200)), nicbe.StorageKey())
    with pytest.raises(nicbe.Error):
        nicbe.Endpoint.member(registry.kit("bob"), keys["alice"], *rest)
    nicbe.Endpoint.member(registry.kit("alice"), keys["alice"], *rest)
    with pytest.raises(nicbe.CallError):
        keys["alice"].to_secret_bytes()
