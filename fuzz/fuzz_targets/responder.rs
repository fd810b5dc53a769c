//! A responder refuses a message as malformed, or answers it as the oracle does. A lean one
//! answers with something true.

#![no_main]

use aelmdb_fuzz::messages::Session;
use aelmdb_negentropy::{Error, Responder};

libfuzzer_sys::fuzz_target!(|session: Session| {
    let mut responder = Responder::new(session.options()).unwrap();
    let mut oracle = session.oracle();
    for query in session.messages() {
        match responder.respond(session.storage(), &query) {
            Ok(reply) => {
                assert!(reply.len() <= session.frame_limit().unwrap_or(usize::MAX));
                match session.lean {
                    true => session.assert_true(&reply),
                    false => assert_eq!(reply, oracle.reconcile(&query).unwrap()),
                }
            }
            Err(error) => assert!(matches!(error, Error::Malformed(_))),
        }
    }
});
