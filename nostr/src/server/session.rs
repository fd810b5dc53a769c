//! One client's conversation: each message goes to the part that answers it.

use std::convert::Infallible;

use aelmdb_events::text::excerpt;

use super::intake::Intake;
use super::limits::MAX_NAME;
use super::link::{End, Link};
use super::reconciliations::Reconciliations;
use super::refusal::Refusal;
use super::requests;
use super::shared::Shared;
use crate::error::{Error, Result};
use crate::message::Message;
use crate::socket::{Socket, Ticking};

/// The messages that name a subscription.
const VERBS: [&str; 6] = ["NEG-OPEN", "NEG-MSG", "NEG-CLOSE", "REQ", "CLOSE", "COUNT"];

struct Session<'s> {
    link: Link<'s>,
    reconciliations: Reconciliations<'s>,
    intake: Intake,
}

pub fn run(socket: Socket<Ticking>, server: &Shared) {
    let mut session = Session {
        link: Link::new(socket, server),
        reconciliations: Reconciliations::new(server),
        intake: Intake::default(),
    };
    let Err(end) = session.converse();
    // A client may send its events and leave without waiting for the answers.
    while let Ok(Some(text)) = session.link.take_read_ahead() {
        let message = Message::parse(&text)
            .ok()
            .filter(|message| message.verb == "EVENT");
        message.inspect(|message| session.intake.take(message));
    }
    session.intake.commit(&mut session.link).ok();
    drop(session.reconciliations);
    session.link.close(end);
}

impl Session<'_> {
    fn converse(&mut self) -> Result<Infallible, End> {
        loop {
            // Events that arrive together share a commit, but no commit waits for more to come.
            let text = match self.intake.is_empty() {
                true => Some(self.link.receive()?),
                false if self.intake.is_full() => None,
                false => self.link.receive_waiting()?,
            };
            match text.as_deref().map(Message::parse) {
                Some(Ok(message)) if message.verb == "EVENT" => self.intake.take(&message),
                other => {
                    self.intake.commit(&mut self.link)?;
                    match other {
                        Some(Ok(message)) => self.answer(&message)?,
                        Some(Err(error)) => self.notice(Refusal::invalid(error))?,
                        None => {}
                    }
                }
            }
            self.reconciliations.forget_idle(&mut self.link)?;
        }
    }

    fn answer(&mut self, message: &Message) -> Result<(), End> {
        let verb = message.verb.as_str();
        let name = match subscription(message) {
            _ if !VERBS.contains(&verb) => {
                return self.notice(Refusal::new("unsupported", excerpt(verb)));
            }
            Err(error) => return self.notice(Refusal::invalid(error)),
            Ok(name) => name,
        };
        match verb {
            "NEG-OPEN" | "NEG-MSG" => {
                let link = &mut self.link;
                match (self.reconciliations).answer(&name, message, || link.expect_answer()) {
                    Ok(reply) => link.queue(&("NEG-MSG", name, const_hex::encode(reply)))?,
                    Err(refusal) => link.queue(&("NEG-ERR", name, refusal))?,
                }
            }
            "NEG-CLOSE" => self.reconciliations.close(&name),
            "REQ" => requests::answer(&mut self.link, &name, message)?,
            "COUNT" => {
                let refusal = Refusal::new("unsupported", "this archive does not count");
                self.link.queue(&("CLOSED", name, refusal))?;
            }
            // No request stays open, so CLOSE has nothing to do.
            _ => {}
        }
        Ok(())
    }

    fn notice(&mut self, refusal: Refusal) -> Result<(), End> {
        self.link.queue(&("NOTICE", refusal))
    }
}

fn subscription(message: &Message) -> Result<String> {
    let name: String = message.get(0, "the name of a subscription")?;
    if !(1..=MAX_NAME).contains(&name.chars().count()) {
        return Err(Error::Invalid(format!(
            "the name of a subscription has 1 to {MAX_NAME} characters"
        )));
    }
    Ok(name)
}
