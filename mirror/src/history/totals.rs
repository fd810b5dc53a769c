//! The one number that stands for a whole state, and the proof that runs reach theirs.
//!
//! It is a sum over the items, so one pass can work it out for any number of runs.

use aelmdb::rsos::Secret;

use super::format::{Database, Item, Life, Run};
use crate::catalogue::Entry;

/// What a database's records are multiplied by, so that none can pass for another's.
fn factor(secret: Secret, name: &[u8]) -> u128 {
    secret.digest(name, &[]) | 1
}

/// What a database adds to the total, given the sum of its records' digests.
pub(super) fn of_database(secret: Secret, entry: &Entry, sum: u128) -> u128 {
    Database::as_item(entry, |Item { key, value, .. }| {
        let records = factor(secret, key).wrapping_mul(sum);
        records.wrapping_add(secret.digest(key, value))
    })
}

/// Neighbouring runs that hash a record alike at this point of the list.
#[derive(Clone, Copy)]
struct Stretch {
    start: usize,
    secret: Secret,
    /// That of the last database that these runs have.
    factor: u128,
}

/// Adds up the totals of consecutive runs from their items.
pub(super) struct Proof {
    first: u64,
    stretches: Vec<Stretch>,
    /// By how much each run's total exceeds that of the one before, less what it should.
    steps: Vec<u128>,
}

impl Proof {
    pub(super) fn new(first: u64) -> Proof {
        Proof {
            first,
            stretches: Vec::new(),
            steps: vec![0],
        }
    }

    /// Takes the next run. All come before the first item.
    pub(super) fn expect(&mut self, run: &Run) {
        let (start, secret) = (self.runs(), run.origin.secret);
        if (self.stretches.last()).is_none_or(|last| last.secret != secret) {
            let factor = 0;
            self.stretches.push(Stretch {
                start,
                secret,
                factor,
            });
        }
        self.steps[start] = self.steps[start].wrapping_sub(run.origin.total);
        self.steps.push(run.origin.total);
    }

    fn runs(&self) -> usize {
        self.steps.len() - 1
    }

    #[inline]
    pub(super) fn add(&mut self, item: Item<'_>, life: Life) {
        let place = |run: u64| run.saturating_sub(self.first).min(self.runs() as u64) as usize;
        let (born, died) = (place(life.born), place(life.died));
        if born == died {
            return;
        }
        if item.is_database {
            self.split_at(born);
            self.split_at(died);
        }
        let mut at = self.stretches.partition_point(|it| it.start <= born) - 1;
        let (mut start, mut known) = (born, None);
        while start < died {
            let end = (self.stretches.get(at + 1)).map_or(died, |next| next.start.min(died));
            let stretch = &mut self.stretches[at];
            let digest = match known {
                Some((secret, digest)) if secret == stretch.secret => digest,
                _ => stretch.secret.digest(item.key, item.value),
            };
            known = Some((stretch.secret, digest));
            let term = if item.is_database {
                stretch.factor = factor(stretch.secret, item.key);
                digest
            } else {
                stretch.factor.wrapping_mul(digest)
            };
            self.steps[start] = self.steps[start].wrapping_add(term);
            self.steps[end] = self.steps[end].wrapping_sub(term);
            (at, start) = (at + 1, end);
        }
        if item.is_database {
            (self.stretches).dedup_by_key(|stretch| (stretch.secret, stretch.factor));
        }
    }

    fn split_at(&mut self, start: usize) {
        if let Err(at) = self.stretches.binary_search_by_key(&start, |it| it.start)
            && start < self.runs()
        {
            let split = self.stretches[at - 1];
            self.stretches.insert(at, Stretch { start, ..split });
        }
    }

    /// The first run whose items don't add up to its total.
    pub(super) fn first_failure(&self) -> Option<u64> {
        let wrong = self.steps[..self.runs()].iter().position(|&step| step != 0);
        wrong.map(|place| self.first + place as u64)
    }
}
