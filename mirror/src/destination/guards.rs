//! The refusals that an operator can ask for.

use aelmdb::Environment;

use crate::{Error, Request, Result};

/// Who made a destination's last commit.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LastWriter {
    /// A run did, or the destination has yet to hold anything.
    Mirror,
    /// Something else did, after a run.
    Other,
    /// No run has signed a commit here.
    Unknown,
}

impl LastWriter {
    pub(super) fn of(env: &Environment) -> Result<LastWriter> {
        Ok(match env.last_signed_commit()? {
            None if env.stat()?.entries() == 0 => LastWriter::Mirror,
            None => LastWriter::Unknown,
            Some(signed) if signed == env.info()?.last_txnid() => LastWriter::Mirror,
            _ => LastWriter::Other,
        })
    }

    pub(super) fn check(self, request: &Request) -> Result<()> {
        let finding = match self {
            _ if !request.if_unchanged => return Ok(()),
            LastWriter::Mirror => return Ok(()),
            LastWriter::Other => "something else has written to the destination since the last run",
            LastWriter::Unknown => {
                "the destination has no record of a run, so something else may have written to it"
            }
        };
        Err(Error::Guarded(format!(
            "{finding}; to undo that, run once without --if-unchanged, and after --db with --overwrite"
        )))
    }
}

/// `removed` is `None` if the destination is too damaged to count its records.
pub(super) fn check_removals(request: &Request, removed: Option<u64>) -> Result<()> {
    let reason = match (request.max_delete, removed) {
        (Some(limit), Some(removed)) if removed > limit => {
            let ending = if removed == 1 { "" } else { "s" };
            format!("it would remove {removed} record{ending}, and --max-delete allows {limit}")
        }
        (Some(_), None) => "the destination is damaged or out of order, so what it would lose \
                            can't be counted; to rebuild it, run once without --max-delete"
            .into(),
        _ => return Ok(()),
    };
    Err(Error::Guarded(reason))
}
