#![doc = include_str!("../README.md")]

mod aggregate;
mod bound;
mod compare;
mod database;
mod differences;
mod error;
mod findings;
mod fingerprint;
mod hash;
mod id_index;
mod lean;
mod memory;
mod narrowing;
mod options;
mod record;
mod repeats;
mod request;
mod roles;
mod step;
mod storage;
mod stream;
mod survey;
mod wire;

pub use aggregate::Aggregate;
pub use bound::Bound;
pub use database::{RecordDatabase, SCHEMA, create_database, open_database};
pub use differences::{Differences, Need};
pub use error::{Error, Malformed, Result};
pub use fingerprint::Fingerprint;
pub use options::Options;
pub use record::{Id, Record};
pub use request::find_requested;
pub use roles::{Initiator, Responder};
pub use storage::{AelmdbStorage, Storage, VectorStorage};
