"""Prints the sizes of Group OSCORE's messages as JSON, for `benches/compare`. Needs aiocoap[oscore].

Each message is protected by one member, encoded, decoded and unprotected by another. The settings are
the cheapest: a tag of 8 bytes, a group id of 1 byte, the shortest sender ids, and no token or path.
CoAP's fixed header is not counted, as no other scheme pays for its transport.
"""

import json

from aiocoap import NON, POST, Message, oscore
from aiocoap.message import Direction

MEMBERS = (12, 80, 800)
PAYLOAD = bytes([7]) * 32
COAP_HEADER_LEN = 4
# Halfway through a month of hourly reports.
SEQUENCE_NUMBER = 360


def pair(members):
    """The contexts of two members from the middle of the group."""
    cipher, signatures = oscore.algorithms["AES-CCM-16-64-128"], oscore.Ed25519()
    ids = [n.to_bytes((n.bit_length() + 7) // 8, "big") for n in (members // 2, members // 2 + 1)]
    keys = {member: signatures.generate_with_ccs() for member in ids}
    _, manager = signatures.generate_with_ccs()

    def context(own):
        group = oscore.SimpleGroupContext(
            alg_aead=cipher,
            hashfun=oscore.hashfunctions["sha256"],
            alg_signature=signatures,
            alg_group_enc=cipher,
            alg_pairwise_key_agreement=oscore.EcdhSsHkdf256(),
            group_id=b"\x01",
            master_secret=bytes(16),
            master_salt=b"",
            sender_id=own,
            private_key=keys[own][0],
            sender_auth_cred=keys[own][1],
            peers={member: keys[member][1] for member in ids if member != own},
            group_manager_cred=manager,
        )
        group.sender_sequence_number = SEQUENCE_NUMBER
        return group

    return [context(member) for member in ids]


def size(sender, reader, payload):
    request = Message(code=POST, payload=payload)
    request.direction = Direction.OUTGOING
    protected, _ = sender.protect(request)
    protected.mtype, protected.mid, protected.token = NON, 0, b""
    frame = protected.encode()

    received = Message.decode(frame)
    opened, _ = reader.get_oscore_context_for(oscore.verify_start(received)).unprotect(received)
    if opened.payload != payload:
        raise SystemExit("aiocoap did not give the payload back")
    return len(frame) - COAP_HEADER_LEN


def main():
    steps = {}
    for members in MEMBERS:
        sender, reader = pair(members)
        pairwise = sender.pairwise_for(reader.sender_id)
        for step, context, payload in [
            ("report", sender, PAYLOAD),
            ("report_to_one", pairwise, PAYLOAD),
            # aiocoap has no group manager. These carry the least that one would have to send.
            ("new_secret", pairwise, bytes(16) + reader.id_context),
            ("credential", sender, sender.sender_auth_cred),
        ]:
            steps[f"oscore/{step}/{members}"] = {"bytes": size(context, reader, payload)}
    print(json.dumps(steps, indent=2))


main()
