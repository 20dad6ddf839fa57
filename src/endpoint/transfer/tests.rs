//! Transfers between a few devices whose frames are passed by hand.
