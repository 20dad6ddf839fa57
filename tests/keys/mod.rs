//! How keys are made, stored and kept secret.

mod ceremony;
mod device;
mod secrets;
mod storage;
