//! What an attached end keeps between runs, and between sessions.

mod bell;
mod keeper;
mod replica;
mod source;

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError, Weak};

pub(crate) use bell::Bell;
pub(crate) use keeper::Keeper;
pub(crate) use replica::Replica;
pub(crate) use source::{QUIET, Source};

use crate::{Location, Result};

/// Keeps one end [attached](crate::Request::attach) for as long as it or a clone lives.
///
/// A [`Mirror`](crate::Mirror) keeps its own across lost links. A server keeps the one that
/// [`Report::Attached`](crate::Report::Attached) shows it for a while after the session, so that a
/// client that comes back costs no new scan. The next session on that path finds it by itself.
#[derive(Clone)]
pub struct Attachment(Arc<dyn Send + Sync>);

impl Attachment {
    pub(crate) fn of<T: Send + Sync + 'static>(end: &Arc<T>) -> Attachment {
        Attachment(end.clone())
    }

    pub(crate) fn is(&self, other: &Attachment) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Attachment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attachment").finish_non_exhaustive()
    }
}

/// The ends of one kind that this process has attached. It can open a file only once, so all
/// sessions on a path share one.
struct Ends<T>(Mutex<Vec<(PathBuf, Weak<T>)>>);

impl<T> Ends<T> {
    fn at(&self, location: &Location, attach: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        let path = location.real_path()?;
        let mut ends = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        ends.retain(|(_, end)| end.strong_count() > 0);
        let mut known = ends.iter().filter(|(known, _)| *known == path);
        if let Some(end) = known.find_map(|(_, end)| end.upgrade()) {
            return Ok(end);
        }
        let end = Arc::new(attach()?);
        ends.push((path, Arc::downgrade(&end)));
        Ok(end)
    }
}

static SOURCES: Ends<Keeper> = Ends(Mutex::new(Vec::new()));
static REPLICAS: Ends<Replica> = Ends(Mutex::new(Vec::new()));

pub(crate) fn to_source(location: &Location) -> Result<Arc<Keeper>> {
    SOURCES.at(location, || Keeper::start(location))
}

pub(crate) fn to_replica(location: &Location) -> Result<Arc<Replica>> {
    REPLICAS.at(location, || Ok(Replica::default()))
}
