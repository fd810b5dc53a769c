//! The peer `do-riblt`: the Rateless IBLT of Yang, Gilad and Alizadeh (2024), on ids alone.
//!
//! B streams coded symbols until A has decoded all differences, so there is one round.

use std::time::{Duration, Instant};

use aelmdb_negentropy::{Id, Record};
use do_riblt::{CodedSymbol, Decoder, Encoder, Peeled, Symbol};

use crate::task::Found;

struct Element(Id);

impl Symbol<32> for Element {
    fn to_bytes(&self) -> Id {
        self.0
    }

    fn from_bytes(bytes: &Id) -> Self {
        Self(*bytes)
    }
}

/// What one run took and found.
#[derive(Debug)]
pub struct Run {
    /// With the encoding of both sets, which no other run can reuse.
    pub elapsed: Duration,
    /// Of the symbols that A needed. A real sender would overshoot until it is told to stop.
    pub bytes: u64,
    /// The differences.
    pub found: Found,
}

/// Reconciles A's records with B's, unless that takes longer than `patience`.
pub fn run([a, b]: &[Vec<Record>; 2], patience: Duration) -> Option<Run> {
    let element = |record: &Record| Element(*record.id());
    let start = Instant::now();
    let mut encoder = Encoder::new(b.iter().map(element));
    let mut decoder = Decoder::new(a.iter().map(element));
    let (mut have, mut need, mut bytes) = (Vec::new(), Vec::new(), 0);
    while start.elapsed() < patience {
        // The decoder says that it is done only when it is given one symbol more.
        let (is_done, peeled) = decoder.next_symbol(encoder.next_symbol());
        if is_done {
            return Some(Run {
                elapsed: start.elapsed(),
                bytes,
                found: Found::new(have.iter(), need.iter()),
            });
        }
        bytes += size_of::<CodedSymbol<32>>() as u64;
        for difference in peeled {
            match difference {
                Peeled::MissingRemote(Element(id)) => have.push(id),
                Peeled::MissingLocal(Element(id)) => need.push(id),
            }
        }
    }
    None
}
