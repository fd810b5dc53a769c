//! Telling whether a file is damaged, and whether that is why something failed.

use aelmdb::Environment;
use aelmdb::integrity::{Fault, FileError, KeyOrder};

use crate::{Error, Result};

/// What the check of a whole file finds.
pub(crate) enum Health {
    Sound,
    /// Some pages are neither used nor free, which only wastes space.
    Leaky,
    /// Records disagree with the aggregates above them, and can still be read and written.
    Rotted(Fault),
    /// Keys or separators are out of order, as damage or a comparator can make them.
    Disordered(Fault),
    Broken(Fault),
}

impl Health {
    pub(crate) fn of(env: &Environment, order: KeyOrder) -> Result<Health> {
        let fault = match env.check_file(order) {
            Err(FileError::Damaged(fault)) => fault,
            outcome => return Health::from_check(outcome.map(drop)),
        };
        Ok(match Health::of_structure(env, order)? {
            Health::Sound => Health::Rotted(fault),
            Health::Leaky => Health::Broken(fault),
            health => health,
        })
    }

    /// Takes no notice of rot.
    pub(crate) fn of_structure(env: &Environment, order: KeyOrder) -> Result<Health> {
        Health::from_check(env.check_structure(order).map(drop))
    }

    fn from_check(outcome: std::result::Result<(), FileError>) -> Result<Health> {
        match outcome {
            Ok(()) => Ok(Health::Sound),
            Err(FileError::Leaked(_)) => Ok(Health::Leaky),
            Err(FileError::OutOfOrder(fault)) => Ok(Health::Disordered(fault)),
            Err(FileError::Damaged(fault)) => Ok(Health::Broken(fault)),
            Err(FileError::Failed(error)) => Err(error.into()),
            Err(other) => Err(Error::Damaged(other.to_string())),
        }
    }

    pub(crate) fn ensure_undamaged(self) -> Result<()> {
        match self {
            Health::Sound | Health::Leaky | Health::Disordered(_) => Ok(()),
            Health::Rotted(fault) | Health::Broken(fault) => Err(Error::Damaged(fault.to_string())),
        }
    }
}

/// Whether a damaged or changing page of this end's file could have caused an error.
pub(crate) fn may_be_damage(error: &Error) -> bool {
    use aelmdb::Error::{
        BadDbi, BadTxn, BadValSize, Corrupted, CursorFull, Incompatible, Invalid, KeyExist,
        NotFound, PageFull, PageNotFound,
    };
    matches!(
        error,
        Error::Order(_)
            | Error::Mismatch(_)
            | Error::Database(
                BadDbi
                    | BadTxn
                    | BadValSize
                    | Corrupted
                    | CursorFull
                    | Incompatible
                    | Invalid
                    | KeyExist
                    | NotFound
                    | PageFull
                    | PageNotFound
                    | aelmdb::Error::PROBLEM
            )
    )
}

/// Replaces an error in using `env` by its cause, if that is [damage](Error::Damaged) or a
/// [writer that does not see the reader](Error::Overtaken). It may check the whole file.
pub fn diagnose(env: &Environment, error: Error) -> Error {
    if !may_be_damage(error.root_cause()) {
        return error;
    }
    if env.with_ro_txn(|txn| txn.ensure_intact()) == Err(aelmdb::Error::OVERTAKEN) {
        return Error::Overtaken;
    }
    let found = Health::of(env, KeyOrder::Any).and_then(Health::ensure_undamaged);
    match found {
        Err(cause @ (Error::Damaged(_) | Error::Overtaken)) => cause,
        _ => error,
    }
}
