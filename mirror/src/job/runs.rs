//! The end whose environment is made equal to the source's, from run to run.

use std::mem;
use std::time::{Duration, Instant};

use aelmdb::Stop;

use super::pace::Pace;
use super::receiver::Receiver;
use super::report::{Report, Reporter};
use crate::attachment::{self, Attachment};
use crate::files::Receipt;
use crate::history::{Journal, Upkeep};
use crate::sums::Sums;
use crate::{Error, History, Location, Result, Role, Session, Summary};

pub(super) struct Runs<'a> {
    pub(super) location: &'a Location,
    pub(super) history: Option<&'a History>,
    pub(super) stop: &'a Stop,
    pub(super) report: Reporter<'a>,
}

impl Runs<'_> {
    pub(super) fn receive(&self, session: &mut Session<'_>) -> Result<Summary> {
        let Some(history) = self.history.filter(|_| !session.request().dry_run) else {
            return self.receive_all(session, None, false);
        };
        let warn = |error: &Error| (self.report)(Report::HistoryTrouble(error));
        if session.request().follow {
            return Upkeep::beside(history, warn, |it| {
                self.receive_all(session, Some(it), false)
            });
        }
        // A client that pushes must not end us before we have tidied, nor miss a failure.
        let lingers = session.request().role == Role::Source;
        let summary = self.receive_all(session, None, lingers)?;
        // Without the receipt's word, the next run reads the history back, and adds a full copy if need be.
        let doubt = |error: &Error| {
            let location = &self.location.afresh();
            if let (Error::BrokenHistory { .. }, Some(receipt)) =
                (error.root_cause(), Receipt::read(location))
            {
                receipt.vouching(None, location).write(location);
            }
        };
        let tidy = || Upkeep::once(history, warn, self.stop).inspect_err(doubt);
        match lingers {
            true => session.linger(tidy)?,
            false => tidy()?,
        }
        Ok(summary)
    }

    fn receive_all(
        &self,
        session: &mut Session<'_>,
        upkeep: Option<&Upkeep<'_>>,
        lingers: bool,
    ) -> Result<Summary> {
        let Runs { stop, report, .. } = *self;
        let (attaches, verifies) = (session.request().attaches(), session.request().verify);
        let replica = attaches
            .then(|| attachment::to_replica(self.location))
            .transpose()?;
        if let Some(replica) = &replica {
            report(Report::Attached(&Attachment::of(replica)));
        }
        let (mut pace, mut is_doubted) = (Pace::default(), false);
        loop {
            let (location, mut scan_time) = (&self.location.afresh(), Duration::ZERO);
            is_doubted |= verifies || upkeep.is_some_and(Upkeep::take_doubt);
            let journal = self.history.map(|history| Journal {
                dir: &history.dir,
                dest: location,
                is_doubted,
                may_take_over: session.request().overwrite,
                stop,
            });
            let mut receive = |sums: &mut Sums| {
                let mut receiver = Receiver {
                    session,
                    location,
                    journal,
                    lingers,
                    sums,
                    stop,
                    record: None,
                };
                let outcome = receiver.receive();
                if attaches && outcome.is_ok() {
                    receiver.keep_sums()?;
                }
                let record = receiver.record;
                scan_time = mem::take(&mut sums.scan_time);
                Ok((outcome?, record))
            };
            let outcome: Result<_> = match &replica {
                Some(replica) => replica.lend(location, receive),
                None => receive(&mut Sums::default()),
            };
            match outcome {
                // The source decides how often it tries again.
                Err(error) if error.is_overtaken() && session.is_open() => {}
                outcome => {
                    let ((summary, record), path) = (&outcome?, location.path());
                    if let Some((_, Some(fault))) = record {
                        report(Report::HistoryTrouble(fault));
                    }
                    let is_dry_run = session.request().dry_run;
                    report(Report::Run {
                        summary,
                        path,
                        is_dry_run,
                    });
                    if !session.request().follow {
                        return Ok(*summary);
                    }
                    is_doubted = false;
                    upkeep.inspect(|upkeep| upkeep.wake());
                    if let Some((receipt, _)) = *record {
                        session.on_quiet(receipt.renewal(location.clone(), stop.clone()));
                    }
                    let could_attach = !attaches && !verifies;
                    if could_attach && pace.turns_out_slow(summary, scan_time, Instant::now()) {
                        report(Report::MostlyScanning);
                    }
                }
            }
            // The destination stays closed until then. It may be moved away or lose its mark, and a
            // reader that finds it closed can give the lock file the format of its own LMDB.
            session.await_snapshot()?;
        }
    }
}
