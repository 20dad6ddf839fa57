import copy
import pickle
import random
from datetime import UTC, datetime, timedelta

import nicbe
import pytest


def test_no_secret_is_shown_pickled_or_copied(params, office, members):
    registry, keys = office
    config = nicbe.Config(nicbe.Link.broker(200))
    storage_key = nicbe.StorageKey()
    endpoint = nicbe.Endpoint.member(registry.kit("bob"), keys["bob"], config, storage_key)
    session_key = members[0].group().encrypt()[2]
    secrets = [keys["alice"], nicbe.SenderKey(), session_key, storage_key]
    for holder in [*secrets, registry, members[0], endpoint, nicbe.Authority(params)]:
        assert repr(holder).startswith(f"<nicbe.{type(holder).__name__} object at 0x")
        with pytest.raises(TypeError):
            pickle.dumps(holder)
        with pytest.raises(TypeError):
            copy.deepcopy(holder)
    assert "agreed" not in repr(nicbe.Contents(b"agreed", None))


def test_damaged_objects_raise(params, office, members):
    registry, keys = office
    alice = members[0]
    directory = registry.directory()
    parcel = alice.group().seal_parcel(b"x", "", signed_by=alice)
    dice = random.Random(1)
    for data, load in [
        (parcel, lambda data: alice.open_parcel(data, "")),
        (directory.to_bytes(), lambda data: nicbe.Directory.from_bytes(data, directory.authority)),
        (keys["bob"].to_secret_bytes(), nicbe.SecretKey.from_secret_bytes),
        (params.to_bytes(), nicbe.Params.from_bytes),
    ]:
        load(data)
        for place in dice.sample(range(len(data)), 30):
            for damaged in [
                data[:place],
                data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :],
            ]:
                with pytest.raises(nicbe.Error):
                    load(damaged)


def test_wrong_arguments_raise(office, members):
    registry, keys = office
    group = members[0].group()
    config = nicbe.Config(nicbe.Link.broker(200))
    endpoint = nicbe.Endpoint.member(registry.kit("bob"), keys["bob"], config, nicbe.StorageKey())
    for error, call in [
        (nicbe.CallError, lambda: nicbe.globe_setup(0)),
        (OverflowError, lambda: nicbe.globe_setup(-1)),
        (TypeError, lambda: group.encrypt(only="bob")),
        (nicbe.CallError, lambda: group.encrypt(only=[])),
        (nicbe.Error, lambda: group.encrypt(excluding=["nobody"])),
        (nicbe.CallError, lambda: group.encrypt(only=["bob"], excluding=["alice"])),
        (nicbe.CallError, lambda: registry.enrol("")),
        (nicbe.CallError, lambda: nicbe.StorageKey.from_secret_bytes(b"short")),
        (nicbe.CallError, lambda: nicbe.Link.lorawan("US915", 0)),
        (nicbe.CallError, lambda: nicbe.Link.meshtastic("EU868", "fast", 3)),
        (ValueError, lambda: endpoint.send(b"", timeout=timedelta(-1))),
        (TypeError, lambda: endpoint.send(b"", timeout=None, now=datetime.now())),
        (ValueError, lambda: endpoint.send(bytes(70_000), timeout=None)),
        (nicbe.Error, lambda: endpoint.offer(2**63, "", timeout=timedelta.max)),
        (OSError, lambda: nicbe.FileStore("/dev/null/folder")),
    ]:
        with pytest.raises(error):
            call()
    endpoint.send(b"", timeout=timedelta.max, expires_after=timedelta.max)
    for frame in [b"", b"\xff" * 5000, bytearray(b"noise")]:
        assert endpoint.handle_frame(frame, now=datetime.max.replace(tzinfo=UTC)) is None
    assert endpoint.status()["refused"] == 3


def test_names_come_back_safe_to_print(office):
    registry, _ = office
    registry.enrol(b"../\x1b[2J")
    assert nicbe.user_id(b"../\x1b[2J") == "%2e.%2f%1b%5b2%4a"
    assert nicbe.user_id("%2e.%2f%1b%5b2%4a") in registry.directory().users
