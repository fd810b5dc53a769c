//! The crate `negentropy`, as peer and oracle.

use aelmdb_negentropy::Record;
use negentropy::{Negentropy, NegentropyStorageVector};

pub type Oracle = Negentropy<'static, NegentropyStorageVector>;

pub fn oracle(records: &[Record], frame_limit: Option<usize>) -> Oracle {
    let mut storage = NegentropyStorageVector::new();
    for record in records {
        let id = negentropy::Id::from_byte_array(*record.id());
        storage.insert(record.timestamp(), id).unwrap();
    }
    storage.seal().unwrap();
    Negentropy::owned(storage, frame_limit.unwrap_or(0) as u64).unwrap()
}
