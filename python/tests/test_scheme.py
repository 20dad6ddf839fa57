import nicbe
import pytest


def test_members_follow_a_join_and_a_leave(params):
    authority = nicbe.Authority(params)
    (a, a_key), (b, b_key), (c, c_key) = (authority.key_regis(name) for name in "abc")
    first = nicbe.key_derive(params, "plant", a_key, [a, b])
    leaver = nicbe.key_derive(params, "plant", b_key, [a, b])
    group = nicbe.Group(params, authority.key, "plant", iter([a, b]))
    newcomer = nicbe.Member.join(params, group, c_key, [a, b, c])
    for party in [group, first]:
        party.key_update(nicbe.Join(nicbe.PublicKey.from_bytes(c.to_bytes())))
    for party in [group, first, newcomer]:
        party.key_update(nicbe.Leave(b.slot))
    assert group.members == ["a", "c"]

    address, header, key = group.encrypt()
    assert len(header.to_bytes()) == 96
    assert first.decrypt(address, header) == newcomer.decrypt(address, header) == key
    assert key != group.encrypt()[2]
    with pytest.raises(nicbe.Error):
        leaver.decrypt(address, header)

    sealed = group.seal(b"open 30%", "commands", excluding={"c"})
    assert first.open(sealed, b"commands") == nicbe.Contents(b"open 30%", None)
    with pytest.raises(nicbe.InputError) as refusal:
        newcomer.open(sealed, "commands")
    assert refusal.value.code == "NotARecipient"
