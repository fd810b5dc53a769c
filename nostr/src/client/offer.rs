//! Our events as a relay is offered them: verified, and a few windows at a time.

use aelmdb_events::Store;
use aelmdb_negentropy::{Id, Record};

use crate::cores::map_on_all_cores;
use crate::error::Result;
use crate::filter::MAX_KIND;
use crate::reason::{Meaning, Reason};
use crate::signed::{Signed, Verified};
use crate::summary::Summary;

/// The most events, and about the most bytes of them, that are unanswered at a time.
pub const WINDOW: usize = 100;
pub const WINDOW_LEN: usize = 1 << 20;

/// A verified event, ready to be sent.
pub struct Offer {
    pub id: Id,
    pub message: String,
    kind: u64,
    /// By NIP-70 a relay takes it only from its author.
    pub is_protected: bool,
    /// The relay has answered for an event that was sent after it.
    pub is_overtaken: bool,
    /// It was sent before, and the answer was lost.
    pub is_repeated: bool,
    /// How often the relay hung up while nothing else was unanswered.
    pub hang_ups: u8,
}

/// Takes some of `records`, and returns those that have a signed event. It counts the others.
pub fn prepare(
    store: &Store,
    records: &mut &[Record],
    summary: &mut Summary,
) -> Result<Vec<Offer>> {
    let offers = store.read(|now| {
        let (mut payloads, mut len) = (Vec::new(), 0);
        while len < WINDOW_LEN / 4
            && payloads.len() < 5 * WINDOW
            && let Some(record) = records.split_off_first()
        {
            let payload = now
                .get(record.id())?
                .map_or(&[][..], |event| event.payload());
            len += payload.len();
            payloads.push(payload);
        }
        let offers = map_on_all_cores(&payloads, |payload| Offer::new(payload).ok());
        let mut offers = Vec::from_iter(offers.into_iter().flatten());
        summary.unsigned += (payloads.len() - offers.len()) as u64;
        // chorus would never answer for it.
        for _ in offers.extract_if(.., |offer| offer.kind > MAX_KIND) {
            summary.count_refusal(&Reason::new(
                "not offered, since no relay takes so high a kind",
            ));
        }
        Ok(offers)
    });
    Ok(offers?)
}

impl Offer {
    fn new(payload: &[u8]) -> Result<Self> {
        let event = Signed::parse(payload)?;
        Ok(Self {
            id: event.id.0,
            kind: event.kind,
            is_protected: event.tags().any(|(name, _)| name == "-"),
            message: format!(r#"["EVENT",{}]"#, Verified::new(&event)?.json()),
            is_overtaken: false,
            is_repeated: false,
            hang_ups: 0,
        })
    }

    pub fn is_ephemeral(&self) -> bool {
        (20_000..30_000).contains(&self.kind)
    }

    /// Some vague reasons are clear for the event that they meet.
    pub fn meaning_of(&self, reason: &Reason) -> Meaning {
        let is_replaceable = matches!(self.kind, 0 | 3 | 10_000..20_000 | 30_000..40_000);
        let is_explained = (self.is_protected && reason.asks_for_auth())
            || (is_replaceable && reason.may_mean_superseded());
        match is_explained {
            true => Meaning::Event,
            false => reason.meaning(),
        }
    }
}
