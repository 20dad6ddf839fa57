//! What each release stored still works, and the constants keep their values.

mod endpoints;
mod objects;
mod states;
mod station;
mod version_2;

use nicbe::ceremony::Turn;
use nicbe::endpoint::{Config, Message};
use nicbe::parcel::{CHUNK_LEN, Head, Parcel};
use nicbe::{Capacity, GroupId, Header, Party, Period, Sealed, Serial, Slot, UserId, Window};

#[test]
fn released_constants_keep_their_values() {
    assert_eq!((Capacity::MIN.get(), Capacity::MAX.get()), (1, 1024));
    assert_eq!((Slot::MIN.get(), Slot::MAX.get()), (1, 1024));
    assert_eq!((Serial::MIN.get(), Serial::MAX.get()), (1, u32::MAX));
    assert_eq!((Window::MIN.get(), Window::MAX.get()), (0, 4096));
    assert_eq!((Turn::MIN.get(), Turn::MAX.get()), (1, 1000));
    assert_eq!((UserId::MAX_LEN, GroupId::MAX_LEN), (64, 64));
    assert_eq!(Header::LEN, 96);
    assert_eq!(Sealed::MAX_PLAINTEXT_LEN, 1 << 30);
    assert_eq!((Period::MIN.get(), Period::MAX.get()), (0, (1 << 20) - 1));
    assert_eq!(Party::MAX_SENDERS, 32);
    assert_eq!((Config::MIN_FRAME_LEN, Message::MAX_LEN), (51, 1 << 16));
    assert_eq!((CHUNK_LEN, Parcel::MAX_PLAINTEXT_LEN), (1 << 16, 1 << 30));
    assert_eq!((Head::START_LEN, Head::MAX_PARTS, Head::MAX_LEN), (6, 4096, 4 << 20));
}
