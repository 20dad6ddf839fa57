//! Channels that a parcel opens.

use nicbe::channel::{Channel, Opening, Origin, Packet};
use nicbe::parcel::{Draft, Parcel};
use nicbe::*;

use super::fixture::*;
use crate::support::*;

fn channel(draft: Draft<'_>) -> Channel {
    Channel::from_draft(&draft, context(), &mut rng(1)).unwrap()
}

#[test]
fn its_packets_are_ordinary_and_open_once_even_across_a_restart() {
    let mut plant = Plant::trio();
    let mut channel = channel(to(&plant.group, &[1]).signed_by(&plant.keys[METER].secret));
    let [first, second] = [(); 2].map(|()| channel.seal(TEXT).unwrap());
    assert_eq!(first.as_bytes().len(), TEXT.len() + Packet::OVERHEAD);
    assert_eq!(plant.valve.accept_channel(channel.opening(), context()), Err(Error::NotARecipient));
    assert_eq!(plant.accept(&channel).unwrap().opener().user(), Some(&user("meter")));
    assert_eq!(plant.read(&first).unwrap(), TEXT);

    plant.restart_pump();
    plant.accept(&channel).unwrap();
    let incoming = plant.pump.inspect_channel(channel.opening(), context(), &[]).unwrap();
    plant.pump.accept_incoming(incoming).unwrap();
    assert_eq!(plant.read(&first), Err(Error::Replayed));
    assert_eq!(plant.pump.open_packet(&second).unwrap().origin(), &Origin::AnyKeyHolder);

    plant.pump.close_channel(channel.id()).unwrap();
    plant.restart_pump();
    assert_eq!(plant.accept(&channel), Err(Error::ChannelClosed));
}

#[test]
fn an_opening_is_repaired_as_a_parcel_is() {
    let (_, [mut helper, mut reader]) = strangers();
    hear(&mut helper, &[&reader]);
    let mut channel = channel(to(helper.group(), &[1, 2]).signed_by(helper.member().secret_key()));
    let (packet, opening) = (channel.seal(TEXT).unwrap(), channel.opening());
    let Err(Error::MissingKeys { request, .. }) = reader.accept_channel(opening, context()) else {
        panic!("the reader has not heard of the helper")
    };

    let opener = helper.member().unwrap_parcel(opening.head().unwrap(), context(), None).unwrap();
    let repair = helper.member().repair_parcel(&opener, &request).unwrap();
    let incoming = reader.member().inspect_channel_with_repair(opening, context(), &repair);
    assert_eq!(reader.accept_incoming(incoming.unwrap()).unwrap().id(), channel.id());
    assert_eq!(reader.open_packet(&packet).unwrap().plaintext(), TEXT);

    hear(&mut reader, &[&helper]);
    reader.accept_channel(opening, context()).unwrap();
    assert_eq!(reader.open_packet(&packet).unwrap_err(), Error::Replayed);
}

#[test]
fn a_cut_opening_opens_the_same_channel_and_lets_no_packet_in_twice() {
    let key = SenderKey::new(&mut rng(1));
    let mut sites = [1, 2].map(|seed| Closed::new(&mut World::new(2, seed), "plant", &key));
    let draft = to(&sites[0].group, &[1]).and_to(only(&sites[1].group, &[1]));
    let draft = draft.signed_by_sender(&key).attaching_signer();
    let mut channel = Channel::from_draft_signing_packets(&draft, context(), &mut rng(2)).unwrap();
    let packet = channel.seal(TEXT).unwrap();

    for Closed { members: [pump, _], group, .. } in &mut sites {
        let cut = channel.opening().cut(group.tag()).unwrap().to_bytes();
        assert!(cut.len() < channel.opening().as_bytes().len());
        let accepted = pump.accept_channel(&Opening::from_bytes(&cut).unwrap(), context());
        assert_eq!(accepted.unwrap().id(), channel.id());
        let received = pump.open_packet(&packet).unwrap();
        assert!(matches!(received.origin(), Origin::Outside { standing: Standing::Sender, .. }));

        let mut pump = Member::from_secret_bytes(&pump.to_secret_bytes()).unwrap();
        pump.accept_channel(channel.opening(), context()).unwrap();
        assert_eq!(pump.open_packet(&packet).unwrap_err(), Error::Replayed);

        assert!(!channel.must_replace(&group.everyone().unwrap()));
        assert!(channel.must_replace(&only(group, &[2])));
    }
}

#[test]
fn packets_stop_once_the_opener_is_out() {
    let mut plant = Plant::trio();
    let mut channel = channel(to(&plant.group, &[1, 2]).signed_by(&plant.keys[METER].secret));
    let packet = channel.seal(TEXT).unwrap();
    plant.accept(&channel).unwrap();
    plant.update(KeyUpdate::Leave(slot(3)));
    plant.restart_pump();

    assert!(matches!(plant.read(&packet), Err(Error::SignerOut { .. })));
    let late = plant.valve.accept_channel(channel.opening(), context());
    assert!(matches!(late, Err(Error::SignerOut { .. })));
    assert_eq!(plant.pump.open_packet_from_any_signer(&packet).unwrap().plaintext(), TEXT);
}

#[test]
fn signing_packets_takes_a_signer() {
    let plant = Plant::pair();
    let refusal =
        Channel::from_draft_signing_packets(&to(&plant.group, &[1]), context(), &mut rng(1));
    assert_eq!(refusal.unwrap_err(), Error::OutOfRange("a draft that has a signer"));
}

#[test]
fn a_parcel_and_an_opening_cannot_pass_for_each_other() {
    let mut plant = Plant::pair();
    let draft = to(&plant.group, &[1]);
    let mut parcel = draft.seal(&[0], context(), &mut rng(1)).unwrap().to_bytes();
    let mut opening = channel(draft).opening().to_bytes();
    std::mem::swap(&mut parcel[1], &mut opening[1]);

    let as_parcel = open(&plant.pump, &Parcel::from_bytes(&opening).unwrap());
    assert_eq!(as_parcel.unwrap_err(), damaged(Flaw::Commitment));
    let as_opening = plant.pump.accept_channel(&Opening::from_bytes(&parcel).unwrap(), context());
    assert_eq!(as_opening, Err(Error::Damaged { kind: Kind::Opening, flaw: Flaw::Commitment }));
}
