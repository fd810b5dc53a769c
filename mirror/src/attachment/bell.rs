//! Waking when an application writes its data file, where the system can tell.

use std::time::Duration;

use aelmdb::Stop;

use crate::session::POLL;
use crate::{Error, Location, Result};

/// Between the looks of one that is woken for each commit.
const SLOW_POLL: Duration = Duration::from_millis(100);
/// A commit writes many pages, and each would wake us.
const SETTLE: Duration = Duration::from_micros(500);

/// Only ever a hint: a writer with a writable map rings no bell, and then polling goes on as usual.
#[derive(Default)]
pub(crate) struct Bell {
    /// With the number of swaps at which it was made.
    watch: Option<(Option<system::Watch>, u64)>,
    /// How often it has rung since the last commit.
    rings: u32,
    is_reliable: bool,
}

impl Bell {
    /// Waits until it is time for another look at a file whose program holds a lock.
    pub(crate) fn wait(&mut self, location: &Location, swaps: u64, stop: &Stop) -> Result<()> {
        if self.watch.as_ref().is_none_or(|(_, made)| *made != swaps) {
            self.watch = Some((system::Watch::new(&location.afresh().data_file()), swaps));
            self.is_reliable = false;
        }
        let sleep = |time| stop.sleep(time).or(Err(Error::Stopped));
        let Some((Some(watch), _)) = &self.watch else {
            return sleep(POLL);
        };
        let is_idle = self.is_reliable && self.rings == 0;
        if watch.wait(if is_idle { SLOW_POLL } else { POLL }) {
            self.rings = self.rings.saturating_add(1);
            // A long transaction is given longer and longer.
            sleep((SETTLE * self.rings.min(100)).min(POLL))?;
            watch.wait(Duration::ZERO);
        }
        // The watch does not heed a stop.
        sleep(Duration::ZERO)
    }

    /// A look after a wait has found a commit.
    pub(crate) fn note_commit(&mut self) {
        (self.is_reliable, self.rings) = (self.rings > 0, 0);
    }
}

#[cfg(target_os = "linux")]
mod system {
    use std::os::fd::OwnedFd;
    use std::path::Path;
    use std::time::Duration;

    use rustix::event::{PollFd, PollFlags, Timespec, poll};
    use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

    pub(super) struct Watch(OwnedFd);

    impl Watch {
        pub(super) fn new(file: &Path) -> Option<Watch> {
            let events = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok()?;
            // Closing tells that the program has ended, and the next may follow at once.
            inotify::add_watch(
                &events,
                file,
                WatchFlags::MODIFY | WatchFlags::CLOSE_WRITE | WatchFlags::CLOSE_NOWRITE,
            )
            .ok()?;
            Some(Watch(events))
        }

        /// Tells whether anything has happened since the last call.
        pub(super) fn wait(&self, time: Duration) -> bool {
            let time = Timespec::try_from(time).unwrap_or_default();
            poll(&mut [PollFd::new(&self.0, PollFlags::IN)], Some(&time)).ok();
            rustix::io::read(&self.0, &mut [0; 1024]).is_ok()
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub(super) enum Watch {}

    impl Watch {
        pub(super) fn new(_file: &std::path::Path) -> Option<Watch> {
            None
        }

        pub(super) fn wait(&self, _time: std::time::Duration) -> bool {
            match *self {}
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::fs;
    use std::io::Write;

    use super::*;

    #[test]
    fn a_write_and_any_close_ring_once() {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        let watch = system::Watch::new(file.path()).unwrap();
        let rings = || [(); 2].map(|()| watch.wait(Duration::ZERO));
        assert_eq!(rings(), [false; 2]);
        file.write_all(b"a page").unwrap();
        assert_eq!(rings(), [true, false]);
        fs::read(file.path()).unwrap();
        assert_eq!(rings(), [true, false]);
    }
}
