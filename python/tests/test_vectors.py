"""What the Rust crate has frozen loads and works here."""

import json
from datetime import UTC, datetime

import nicbe
import pytest


@pytest.fixture
def vectors(root):
    def read(file):
        return json.loads((root / "tests/vectors" / file).read_text())

    return read


def unhex(table):
    return {name: bytes.fromhex(text) for name, text in table.items()}


def test_the_first_releases_objects_encode_the_same(vectors):
    objects = unhex(vectors("v1/objects.json"))
    for name, kind in [
        ("params_whole", nicbe.Params),
        ("public_key_whole", nicbe.PublicKey),
        ("address", nicbe.Address),
        ("header", nicbe.Header),
    ]:
        assert kind.from_bytes(objects[name]).to_bytes() == objects[name]
    key = objects["secret_key"]
    assert nicbe.SecretKey.from_secret_bytes(key).to_secret_bytes() == key


def test_the_registrys_objects_load_and_its_refusals_hold(vectors):
    objects = unhex(vectors("v4/registry/objects.json"))
    kit = nicbe.Kit.from_bytes(objects["kit_pump"])
    pump = kit.start_member(nicbe.SecretKey.from_secret_bytes(objects["pump_key"]))
    assert pump.group().members == ["pump", "valve"]
    refused = [bytes.fromhex(it["hex"]) for it in vectors("v4/registry/refusals.json")]
    refusals = [data for data in refused if data[:2] == objects["kit_pump"][:2]]
    assert refusals
    for refusal in refusals:
        with pytest.raises(nicbe.Error):
            nicbe.Kit.from_bytes(refusal)


def test_a_sender_that_expires_is_judged_once_the_time_is_set(vectors, tmp_path):
    objects = unhex(vectors("v2/objects.json"))
    (tmp_path / "member").write_bytes(objects["encrypted_member"])
    with nicbe.FileStore(tmp_path) as store:
        member = store.load_member(nicbe.StorageKey.from_secret_bytes(bytes([7] * 32)))
    parcel = objects["parcel_expiring_sender"]
    with pytest.raises(nicbe.CallError, match="set_time"):
        member.open_parcel(parcel, "commands")
    member.set_time()
    with pytest.raises(nicbe.InputError, match="expired"):
        member.open_parcel(parcel, "commands")


def test_the_endpoints_frames_give_their_message_and_its_reply(vectors, tmp_path):
    group = unhex(vectors("v3/endpoint/group.json"))
    frames = unhex(vectors("v3/endpoint/objects.json"))
    values = vectors("v3/endpoint/values.json")
    now = datetime.fromtimestamp(1_048_501 * 3600, UTC)
    pump = nicbe.Endpoint.member(
        nicbe.Kit.from_bytes(group["pump.kit"]),
        nicbe.SecretKey.from_secret_bytes(group["pump.key"]),
        nicbe.Config(nicbe.Link.broker(2880)),
        nicbe.StorageKey(),
        now=now,
    )
    pump.handle_frame(frames["opening"], now=now)
    assert pump.handle_frame(frames["packet"], now=now) == "valve"
    with nicbe.FileStore(tmp_path) as store:
        message, reply = iter(lambda: store.poll(pump, now=now), None)
    assert (
        f"message {message.user}:{message.id}:{len(message.plaintext)}" == values["packet.events"]
    )
    assert reply == nicbe.Transmit(bytes.fromhex(values["packet.reply"]), ["valve"])
