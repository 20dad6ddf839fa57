import io
import os
import sys
import threading
from datetime import UTC, datetime, timedelta

import nicbe
import pytest


def test_a_revoked_authors_document_opens_only_as_a_stored_one(office, members):
    registry, _ = office
    alice, bob, carol = members
    parcel = bob.group().seal_parcel(b"agreed", "minutes", signed_by=bob, only=[" Alice\r\n"])
    assert alice.open_parcel(parcel, "minutes").author == nicbe.Author("bob", is_out=False)
    for reader, context in [(carol, "minutes"), (alice, "another")]:
        with pytest.raises(nicbe.InputError):
            reader.open_parcel(parcel, context)
    registry.revoke("bob")
    registry.kit("alice").update_member(alice)
    with pytest.raises(nicbe.Error) as refusal:
        alice.open_parcel(parcel, "minutes")
    assert refusal.value.code == "SignerOut"
    stored = alice.open_parcel(parcel, "minutes", stored=True)
    assert stored == nicbe.Contents(b"agreed", nicbe.Author("bob", is_out=True))


def test_a_forgotten_hour_stays_shut(members):
    alice = members[0]
    now = datetime.now(UTC)
    old, new = (
        alice.group().seal_parcel(b"x", "", signed_by=alice, dated=time)
        for time in [now - timedelta(hours=2), now]
    )
    alice.forget_before(now)
    assert alice.open_parcel(new, "").plaintext == b"x"
    with pytest.raises(nicbe.InputError):
        alice.open_parcel(old, "")


class Trickle(io.BytesIO):
    """A raw file may move fewer bytes than it is asked to."""

    def read(self, size=-1):
        return super().read(min(size, 999))

    def write(self, data):
        return super().write(data[:999])


@pytest.mark.parametrize("size", [0, 1, 65_536, 600_000])
@pytest.mark.parametrize("kind", [io.BytesIO, Trickle])
def test_files_of_any_size_make_the_round_trip_and_a_cut_one_fails(office, members, size, kind):
    registry, _ = office
    cloud = nicbe.SenderKey()
    registry.admit_sender("cloud", cloud.public_key)
    alice = members[0]
    registry.kit("alice").update_member(alice)
    data = os.urandom(size)
    sealed, copy = kind(), kind()
    registry.kit("cloud").start_group().seal_file(kind(data), sealed, "log", signed_by=cloud)
    assert alice.open_file(kind(sealed.getvalue()), copy, "log").user == "cloud"
    assert copy.getvalue() == data == alice.open_parcel(sealed.getvalue(), "log").plaintext
    with pytest.raises(nicbe.InputError):
        alice.open_file(kind(sealed.getvalue()[:-1]), kind(), "log")


def test_a_files_own_exception_comes_through(members):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(28, "full")

    alice = members[0]
    with pytest.raises(OSError, match="full"):
        alice.group().seal_file(io.BytesIO(b"x"), Full(), "", signed_by=alice)
    with pytest.raises(TypeError):
        alice.group().seal_file(io.StringIO("text"), io.BytesIO(), "", signed_by=alice)


def test_a_registry_and_a_member_survive_in_a_store_that_locks(office, members, tmp_path):
    registry, _ = office
    key = nicbe.StorageKey()
    with nicbe.FileStore(tmp_path) as store:
        assert store.load_registry(key) is None
        store.save_registry(registry, key)
        store.save_member(members[0], key)
        with pytest.raises(nicbe.TryLaterError):
            nicbe.FileStore(tmp_path)
    with pytest.raises(nicbe.CallError):
        store.load_member(key)
    with nicbe.FileStore(str(tmp_path)) as store:
        directory = store.load_registry(key).directory()
        assert sorted(directory.users) == ["alice", "bob", "carol"]
        parcel = directory.group().seal_parcel(b"x", "", signed_by=members[1])
        assert store.load_member(key).open_parcel(parcel, "").plaintext == b"x"
        with pytest.raises(nicbe.Error):
            store.load_member(nicbe.StorageKey())
        with pytest.raises(nicbe.Error):
            store.write("../outside", b"")


def test_long_work_lets_other_threads_run():
    """With this interval, a thread gets the GIL only when another gives it up."""
    interval = sys.getswitchinterval()
    steps = []
    sys.setswitchinterval(1000)
    try:
        worker = threading.Thread(target=lambda: steps.append(nicbe.globe_setup(30)))
        worker.start()
        steps.append("main")
        worker.join()
    finally:
        sys.setswitchinterval(interval)
    assert steps[0] == "main"
