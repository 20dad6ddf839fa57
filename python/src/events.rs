//! An endpoint's outputs, as the dataclasses of `package/nicbe/_values.py`.

use nicbe::endpoint::{Event, Message, Output, Transfer};
use nicbe::{Group, Party, UserId, net};
use pyo3::call::PyCallArgs;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

use crate::convert::datetime;
use crate::endpoint::{MessageId, TransferId};
use crate::error::{Result, variant};

pub fn value<'py>(py: Python<'py>, class: &str, fields: impl PyCallArgs<'py>) -> Result<Py<PyAny>> {
    static VALUES: PyOnceLock<Py<PyModule>> = PyOnceLock::new();
    let module = VALUES.get_or_try_init(py, || py.import("nicbe._values").map(Bound::unbind))?;
    Ok(module.call_method1(py, class, fields)?)
}

pub fn parties(group: &Group) -> impl Iterator<Item = (Party, &UserId)> {
    let members = group.members().map(|it| (Party::Member(it.slot()), it.user()));
    members.chain(group.senders().map(|it| (Party::Sender(it.slot()), it.user())))
}

pub fn user_of(party: Party, group: &Group) -> Option<String> {
    parties(group).find(|(other, _)| *other == party).map(|(_, user)| user.to_string())
}

pub fn output(py: Python<'_>, output: Output, group: &Group) -> Result<Py<PyAny>> {
    match output {
        Output::Transmit { frame, to } => {
            let to: Vec<_> = to.into_iter().filter_map(|party| user_of(party, group)).collect();
            value(py, "Transmit", (frame, to))
        }
        Output::Event(it) => event(py, it),
        Output::Save(_) | Output::Append(_) => unreachable!("the store writes these"),
    }
}

pub fn transfer(py: Python<'_>, it: &Transfer) -> Result<Py<PyAny>> {
    let id = TransferId(it.id());
    let user = it.user().to_string();
    let fields = (id, user, it.is_incoming(), it.size(), it.label(), it.hash(), it.kept());
    value(py, "Transfer", fields)
}

fn message(py: Python<'_>, class: &str, it: &Message) -> Result<Py<PyAny>> {
    let sent_at = it.sent_at().map(datetime);
    value(py, class, (it.user().to_string(), it.plaintext(), MessageId(it.id()), sent_at))
}

fn event(py: Python<'_>, event: Event) -> Result<Py<PyAny>> {
    let class = &variant(&event);
    let notice = |kind: &str, user: Option<&UserId>| {
        value(py, "Notice", (kind, user.map(UserId::to_string)))
    };
    match event {
        Event::Message(it) | Event::MaybeDelivered(it) => message(py, class, &it),
        Event::Confirmed { id, user, .. } | Event::Unconfirmed { id, user, .. } => {
            value(py, class, (user.to_string(), MessageId(id)))
        }
        Event::Offered(it) => value(py, class, (transfer(py, &it)?,)),
        Event::Block(it) => value(py, class, (TransferId(it.id()), it.offset(), it.data())),
        Event::BlockWanted { id, offset, len, .. } => {
            value(py, class, (TransferId(id), offset, len))
        }
        Event::TransferEnded { id, user, ending, .. } => {
            value(py, class, (TransferId(id), user.to_string(), variant(&ending)))
        }
        Event::Interrupted(it) => value(py, class, (self::event(py, *it)?,)),
        Event::ClockMismatch { user, .. } | Event::DatingMismatch { user, .. } => {
            notice(class, Some(&user))
        }
        Event::Membership(change) => notice(&variant(&change), subject(&change)),
        _ => notice(class, None),
    }
}

fn subject(change: &net::Event) -> Option<&UserId> {
    use net::Event::*;
    match change {
        Joined(it) | Left(it) | Revoked(it) | Conflict(it) | Replaced { new: it, .. } => {
            Some(it.user())
        }
        SenderAdmitted(it) | SenderRevoked { credential: Some(it), .. } => Some(it.user()),
        Refused { user, .. } => Some(user),
        _ => None,
    }
}
