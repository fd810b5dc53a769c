//! Sessions with a peer that sends what the fuzzer likes.

use std::sync::LazyLock;

use aelmdb_negentropy::{Initiator, Options, Record, Responder, VectorStorage};
use arbitrary::Arbitrary;
use negentropy::{Negentropy, NegentropyStorageVector};

const FRAME_LIMIT: usize = 4096;

/// The crate `negentropy`, which must answer as we do whenever we accept a message.
pub type Oracle = Negentropy<'static, NegentropyStorageVector>;

#[derive(Arbitrary, Debug)]
pub struct Session<'a> {
    set: u8,
    limited: bool,
    pub lean: bool,
    /// Few, so that an input's time goes into variety and not into repetition.
    messages: [Message<'a>; 3],
}

#[derive(Arbitrary, Debug)]
enum Message<'a> {
    Raw(&'a [u8]),
    /// Chance would never hit a fingerprint or an id, so this edits an honest message.
    Spliced {
        honest: u8,
        at: u16,
        remove: u16,
        insert: &'a [u8],
    },
}

impl Session<'_> {
    fn set(&self) -> &'static Set {
        &SETS[usize::from(self.set) % SETS.len()]
    }

    pub fn storage(&self) -> &'static VectorStorage {
        &self.set().ours
    }

    pub fn frame_limit(&self) -> Option<usize> {
        self.limited.then_some(FRAME_LIMIT)
    }

    pub fn options(&self) -> Options {
        Options::default()
            .frame_limit(self.frame_limit())
            .lean(self.lean)
    }

    /// Checks a message of ours that need not be the oracle's: a peer with our set finds no
    /// difference in it.
    pub fn assert_true(&self, message: &[u8]) {
        let mut twin = self.oracle();
        twin.set_initiator();
        let (mut have, mut need) = (Vec::new(), Vec::new());
        let next = twin.reconcile_with_ids(message, &mut have, &mut need);
        assert!(next.unwrap().is_none() && have.is_empty() && need.is_empty());
    }

    pub fn oracle(&self) -> Oracle {
        let limit = self.frame_limit().unwrap_or(0) as u64;
        Negentropy::borrowed(&self.set().oracle, limit).unwrap()
    }

    pub fn messages(&self) -> impl Iterator<Item = Vec<u8>> {
        let transcript = &self.set().transcript;
        self.messages.iter().map(|message| match *message {
            Message::Raw(bytes) => bytes.to_vec(),
            Message::Spliced {
                honest,
                at,
                remove,
                insert,
            } => {
                let honest = &transcript[usize::from(honest) % transcript.len()];
                let (head, rest) = honest.split_at(usize::from(at) % (honest.len() + 1));
                [head, insert, rest.get(remove.into()..).unwrap_or_default()].concat()
            }
        })
    }
}

struct Set {
    ours: VectorStorage,
    oracle: NegentropyStorageVector,
    /// The messages of reconciliations with similar sets, in both roles.
    transcript: Vec<Vec<u8>>,
}

static SETS: LazyLock<Vec<Set>> = LazyLock::new(|| {
    let sizes = [0, 1, 31, 32, 122, 600, 2000];
    let times = [0..1, 0..500, u64::MAX - 50..u64::MAX];
    let sets = sizes.map(|size| times.clone().map(|time| Set::new(size, time)));
    sets.into_iter().flatten().collect()
});

impl Set {
    fn new(size: usize, time: std::ops::Range<u64>) -> Self {
        let mut rng = fastrand::Rng::with_seed(size as u64);
        let mut record = || {
            let mut id = [0; 32];
            let zeros = [0, 0, 1, 27][rng.usize(..4)];
            rng.fill(&mut id[zeros..]);
            Record::new(rng.u64(time.clone()), id).unwrap()
        };
        let all: Vec<_> = (0..size + 40).map(|_| record()).collect();
        let ours = VectorStorage::from(all[..size].to_vec());
        let theirs = VectorStorage::from(all[size / 10..].to_vec());

        let mut oracle = NegentropyStorageVector::new();
        for record in ours.records() {
            let id = negentropy::Id::from_byte_array(*record.id());
            oracle.insert(record.timestamp(), id).unwrap();
        }
        oracle.seal().unwrap();
        let nearly = all.iter().enumerate().filter(|(at, _)| at % 150 != 7);
        let nearly = VectorStorage::from_iter(nearly.take(size).map(|(_, record)| *record));
        let transcript = [
            transcript(&ours, &theirs, false),
            transcript(&theirs, &ours, false),
            transcript(&ours, &nearly, true),
            transcript(&nearly, &ours, true),
        ]
        .concat();
        Self {
            ours,
            oracle,
            transcript,
        }
    }
}

fn transcript(a: &VectorStorage, b: &VectorStorage, lean: bool) -> Vec<Vec<u8>> {
    let options = Options::default().frame_limit(Some(FRAME_LIMIT)).lean(lean);
    let mut initiator = Initiator::new(options).unwrap();
    let mut responder = Responder::new(options).unwrap();
    let mut messages = Vec::new();
    let mut next = Some(initiator.initiate(a).unwrap());
    while let Some(query) = next {
        let reply = responder.respond(b, &query).unwrap();
        next = initiator.reconcile(a, &reply).unwrap();
        messages.extend([query, reply]);
    }
    messages
}
