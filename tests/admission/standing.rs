//! What a reader is told of a signer that has a certificate.

use nicbe::net::Node;
use nicbe::parcel::Draft;
use nicbe::*;

use crate::support::site::{closed, out, seal};
use crate::support::*;

/// The standing that a sealed message reports, when it is read from any signer.
fn reported(pump: &Node, key: &SecretKey, rng: &mut ChaCha20Rng) -> Standing {
    let everyone = pump.group().everyone().unwrap();
    let sealed = everyone.seal_signed(key, b"on", context(), rng).unwrap();
    let sender =
        pump.member().open_from_any_signer(&sealed, context(), &[]).unwrap().sender().clone();
    let signer = sender.signer().unwrap();
    assert_eq!(signer.is_member(), signer.standing() == Standing::Member);
    sender.standing().unwrap()
}

#[test]
fn every_signed_kind_reports_its_signers_standing_in_open_and_closed_groups() {
    for id in [plant(), closed()] {
        let mut world = World::new(5, 1);
        let names = ["pump", "valve", "meter", "gate", "guest"];
        let [pump, valve, meter, gate, guest] = names.map(|name| world.admit(name));
        let next_valve = world.register_at(valve.slot(), "valve");
        let next_valve = world.granted(&closed(), &next_valve);
        let mut reader = world.node_in(&id, &pump).unwrap();
        let mut nodes =
            [&valve, &meter, &gate, &next_valve].map(|keys| world.node_in(&id, keys).unwrap());
        let joins = nodes.each_ref().map(|node| node.join_piece_for(pump.slot()).unwrap());
        for join in &joins[..3] {
            reader.apply(join).unwrap();
        }
        let view = reader.group().clone();
        let draft = |keys| Draft::to(view.only([pump.user()]).unwrap()).signed_by(keys);

        let revocation = world.authority.revoke(&view, gate.user()).unwrap().remove(0);
        for piece in [&joins[3], &nodes[1].leave().unwrap(), &revocation] {
            reader.apply(piece).unwrap();
        }
        // Standing does not depend on the window of past keys.
        reader.erase_past();
        let reader = Node::from_secret_bytes(&reader.to_secret_bytes()).unwrap();

        for (keys, standing) in [
            (&next_valve, Standing::Member),
            (&valve, Standing::Superseded),
            (&meter, Standing::Superseded),
            (&gate, Standing::Revoked),
            (&guest, Standing::Unknown),
        ] {
            assert_eq!(reported(&reader, &keys.secret, &mut world.rng), standing);
            for draft in [draft(&keys.secret), draft(&keys.secret).attaching_signer()] {
                let opened = reader.member().open_parcel(&seal(&draft), context());
                if standing.is_out() {
                    assert_eq!(out(opened), standing);
                } else {
                    assert_eq!(opened.unwrap().manifest().sender().standing(), Some(standing));
                }
            }
        }
    }
}
