//! Nodes, observers and relays.

use nicbe::net::{Node, Observer, Piece, Relay, Summary};
use nicbe::{Context, Error};

use crate::plant::{Plant, group_id, storage};
use crate::sheet::{Job, Sheet};
use crate::support::fixture::rng;

pub fn measure(sheet: &mut Sheet, plant: &Plant) {
    let rng = &mut rng();
    let params = plant.params();
    let authority = plant.directory.authority();
    let public_key = plant.public_key(0);
    let secret_key = plant.secret_key(0);
    let mut start = || Node::new(params, group_id(), &public_key, &secret_key, rng).unwrap();
    let newcomer = start();
    let mut node = start();
    sheet.call("Node::new", start);
    let mut observer = Observer::new(params, authority, group_id()).unwrap();
    let mut relay = Relay::new(params, authority, group_id()).unwrap();

    // Each round takes one of the last few Joins, which are all that are timed.
    let (early, late) = plant.joins.split_at(plant.joins.len().saturating_sub(9));
    let mut apply_all = |name, apply: &mut dyn FnMut(&Piece)| {
        early.iter().for_each(&mut *apply);
        let mut late = late.iter();
        sheet.rounds(name, Job::Linear, |watch| watch.time(|| apply(late.next().unwrap())));
        late.for_each(apply);
    };
    apply_all("Node::apply", &mut |join| drop(node.apply(join).unwrap()));
    apply_all("Observer::apply", &mut |join| drop(observer.apply(join).unwrap()));
    apply_all("Relay::apply", &mut |join| drop(relay.apply(join).unwrap()));

    sheet.call("Node::summary", || node.summary(rng));
    let pages = newcomer.summary(rng);
    let answer = |answer: &dyn Fn(&Summary) -> nicbe::Result<Vec<Piece>>| {
        pages.iter().map(|page| answer(page).unwrap()).collect::<Vec<_>>()
    };
    sheet.call("Node::answer, to a newcomer", || answer(&|page| node.answer(page)));
    sheet.call("Observer::answer, to a newcomer", || answer(&|page| observer.answer(page)));
    sheet.call("Relay::answer, to a newcomer", || answer(&|page| relay.answer(page)));

    let key = storage();
    let bytes = node.to_encrypted_bytes(&key, rng).unwrap();
    sheet.call("Node::to_encrypted_bytes", || node.to_encrypted_bytes(&key, rng).unwrap());
    sheet.call("Node::from_encrypted_bytes", || Node::from_encrypted_bytes(&bytes, &key).unwrap());
    let bytes = observer.to_bytes();
    sheet.call("Observer::from_bytes_pinned", || {
        Observer::from_bytes_pinned(&bytes, authority).unwrap()
    });

    let sealed =
        node.group().everyone().unwrap().seal_signed(&secret_key, b"on", Context::default(), rng);
    let opened = newcomer.member().open(&sealed.unwrap(), Context::default());
    let Err(Error::UnknownRoster(request)) = opened else { panic!("it should need a hint") };
    sheet.call("Relay::hints", || relay.hints(&request).unwrap());
    let pages = node.summary(rng);
    sheet.call("Relay::learn_roster", || relay.learn_roster(&pages).unwrap());
    sheet.call("Relay::add_key", || relay.add_key(&public_key, rng).unwrap());
    sheet.table_call("Relay::summary", || relay.summary(rng));
    let bytes = relay.to_bytes();
    sheet.table_call("Relay::to_bytes", || relay.to_bytes());
    sheet.table_call("Relay::from_bytes_pinned", || {
        Relay::from_bytes_pinned(&bytes, authority).unwrap()
    });
}
