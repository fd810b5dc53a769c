//! The two sides of a reconciliation.

use crate::findings::Findings;
use crate::step::{Role, Step};
use crate::wire::{Reader, Writer};
use crate::{Differences, Error, Options, Result, Storage};

/// The side that starts a reconciliation and learns the differences.
///
/// It borrows its storage for one call at a time, so no transaction need stay
/// open while it waits for the peer.
#[derive(Debug)]
pub struct Initiator {
    session: Session,
    findings: Findings,
}

impl Initiator {
    /// Makes the initiator of one reconciliation.
    ///
    /// # Errors
    /// [`Error::InvalidOptions`].
    pub fn new(options: Options) -> Result<Self> {
        Ok(Self {
            session: Session::new(options)?,
            findings: Findings::default(),
        })
    }

    /// Makes the first message.
    ///
    /// # Errors
    /// Those of the storage.
    pub fn initiate<S: Storage + ?Sized>(&self, storage: &S) -> Result<Vec<u8>> {
        Ok(Step::new(storage, &self.session.options, 0)
            .open()?
            .finish())
    }

    /// Takes the responder's reply and notes the differences that it shows.
    /// Returns the next message, or `None` when all differences are known.
    ///
    /// # Errors
    /// [`Error::Malformed`], [`Error::UnsupportedVersion`],
    /// [`Error::TooManyRounds`], and those of the storage.
    pub fn reconcile<S: Storage + ?Sized>(
        &mut self,
        storage: &S,
        reply: &[u8],
    ) -> Result<Option<Vec<u8>>> {
        self.findings.begin_round();
        self.session.spend_round()?;
        let next = Step::new(storage, &self.session.options, reply.len())
            .respond(Reader::new(reply)?, Role::Initiator(&mut self.findings))
            .inspect_err(|_| self.findings.discard_round())?;
        self.findings.end_round();
        Ok(next.has_ranges().then(|| next.finish()))
    }

    /// As [`reconcile`](Self::reconcile), for more differences than fit in
    /// memory. It keeps none, and passes them to `report` a few at a time.
    ///
    /// After a message that a frame limit has cut, a difference may be reported
    /// again. What was reported before an error is not taken back.
    ///
    /// # Errors
    /// Those of [`reconcile`](Self::reconcile).
    pub fn reconcile_streaming<S: Storage + ?Sized>(
        &mut self,
        storage: &S,
        reply: &[u8],
        mut report: impl FnMut(Differences<'_>),
    ) -> Result<Option<Vec<u8>>> {
        self.findings.begin_round();
        self.session.spend_round()?;
        let next = Step::new(storage, &self.session.options, reply.len())
            .respond(Reader::new(reply)?, Role::Streaming(&mut report))?;
        Ok(next.has_ranges().then(|| next.finish()))
    }

    /// All differences found so far.
    pub fn differences(&self) -> Differences<'_> {
        self.findings.all()
    }

    /// The differences that the last call of [`reconcile`](Self::reconcile)
    /// added, for a caller that transfers records as they are found.
    pub fn new_differences(&self) -> Differences<'_> {
        self.findings.latest()
    }
}

/// The side that answers. It keeps nothing of the set between messages, so
/// each may be answered from a fresh snapshot.
#[derive(Debug)]
pub struct Responder {
    session: Session,
    last_reply_len: Option<usize>,
}

impl Responder {
    /// Makes the responder of one reconciliation.
    ///
    /// # Errors
    /// [`Error::InvalidOptions`].
    pub fn new(options: Options) -> Result<Self> {
        Ok(Self {
            session: Session::new(options)?,
            last_reply_len: None,
        })
    }

    /// Answers a message of the initiator. One of another protocol version is
    /// answered with our version byte alone, which invites the peer to use that.
    ///
    /// # Errors
    /// [`Error::Malformed`], [`Error::TooManyRounds`], and those of the storage.
    pub fn respond<S: Storage + ?Sized>(&mut self, storage: &S, query: &[u8]) -> Result<Vec<u8>> {
        self.session.spend_round()?;
        let reply = match Reader::new(query) {
            Err(Error::UnsupportedVersion(_)) => Writer::new(None, 0),
            ranges => Step::new(storage, &self.session.options, query.len())
                .respond(ranges?, Role::Responder(self.last_reply_len))?,
        };
        self.last_reply_len = Some(reply.len());
        Ok(reply.finish())
    }
}

/// What both sides keep: valid options, and the rounds spent of their budget.
#[derive(Debug)]
struct Session {
    options: Options,
    rounds: u64,
}

impl Session {
    fn new(options: Options) -> Result<Self> {
        options
            .validate()
            .map(|options| Self { options, rounds: 0 })
    }

    fn spend_round(&mut self) -> Result<()> {
        if self.options.max_rounds == Some(self.rounds) {
            return Err(Error::TooManyRounds(self.rounds));
        }
        self.rounds += 1;
        Ok(())
    }
}
