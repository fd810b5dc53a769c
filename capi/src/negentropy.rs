//! Either side of a reconciliation.

use std::ffi::{c_int, c_uint};
use std::ops::RangeInclusive;

use aelmdb_negentropy::{AelmdbStorage, Initiator, Options, Record, Responder, find_requested};
use aelmdb_sys::{MDB_dbi, MDB_txn, MDB_val};

use crate::arguments::{bytes, in_transaction, known_flags, output, required, val};
use crate::failure::{Failure, Result, boundary};
use crate::records::storage;

const LEAN: c_uint = 0x1;

/// `MDB_neg`.
struct Reconciler {
    options: Options,
    window: RangeInclusive<u64>,
    side: Option<Side>,
    /// The keys of what the initiator has, end to end.
    have: Vec<u8>,
    /// What the caller was last given.
    lent: Vec<u8>,
}

enum Side {
    Initiator(Box<Initiator>),
    Responder(Responder),
}

fn not_the_initiator() -> Failure {
    Failure::misuse("the handle is not an initiator; call mdb_neg_initiate first")
}

fn keys(records: &[Record]) -> impl Iterator<Item = u8> {
    records.iter().flat_map(Record::key).copied()
}

impl Reconciler {
    fn initiator(&self) -> Result<&Initiator> {
        match &self.side {
            Some(Side::Initiator(initiator)) => Ok(initiator),
            _ => Err(not_the_initiator()),
        }
    }

    fn initiate(&mut self, storage: &AelmdbStorage<'_>) -> Result<Vec<u8>> {
        self.refuse_if_begun()?;
        let initiator = Initiator::new(self.options)?;
        let query = initiator.initiate(storage)?;
        self.side = Some(Side::Initiator(initiator.into()));
        Ok(query)
    }

    fn reconcile(&mut self, storage: &AelmdbStorage<'_>, reply: &[u8]) -> Result<Vec<u8>> {
        let Some(Side::Initiator(initiator)) = &mut self.side else {
            return Err(not_the_initiator());
        };
        let query = initiator.reconcile(storage, reply)?;
        self.have.extend(keys(initiator.new_differences().have()));
        Ok(query.unwrap_or_default())
    }

    fn respond(&mut self, storage: &AelmdbStorage<'_>, query: &[u8]) -> Result<Vec<u8>> {
        let side = match &mut self.side {
            Some(side) => side,
            none => none.insert(Side::Responder(Responder::new(self.options)?)),
        };
        match side {
            Side::Responder(responder) => Ok(responder.respond(storage, query)?),
            Side::Initiator(_) => Err(Failure::misuse("an initiator does not respond")),
        }
    }

    fn refuse_if_begun(&self) -> Result<()> {
        match self.side {
            Some(_) => Err(Failure::misuse("the reconciliation has begun")),
            None => Ok(()),
        }
    }

    fn set_options(&mut self, change: impl FnOnce(Options) -> Options) -> Result<()> {
        self.refuse_if_begun()?;
        let options = change(self.options);
        Responder::new(options)?;
        self.options = options;
        Ok(())
    }
}

/// Runs `step` on the records of a database, and lends the caller the bytes that it makes.
///
/// # Safety
/// The header's contract.
unsafe fn step_on(
    neg: Option<&mut Reconciler>,
    (txn, dbi): (*mut MDB_txn, MDB_dbi),
    (out, out_name): (*mut MDB_val, &str),
    step: impl FnOnce(&mut Reconciler, &AelmdbStorage<'_>) -> Result<Vec<u8>>,
) -> Result<()> {
    let (neg, out) = (required(neg, "neg")?, output(out, out_name)?);
    // SAFETY: the caller's promise. The last bytes are freed only now, since they may be the input.
    unsafe {
        neg.lent = in_transaction(txn, |txn| {
            step(neg, &storage(txn, dbi, neg.window.clone())?)
        })?;
        out.write(val(&neg.lent));
    }
    Ok(())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_neg_create(flags: c_uint, neg: *mut Box<Reconciler>) -> c_int {
    boundary(|| {
        let out = output(neg, "neg")?;
        known_flags(flags, LEAN)?;
        let neg = Box::new(Reconciler {
            options: Options::default().lean(flags & LEAN != 0),
            window: 0..=u64::MAX,
            side: None,
            have: Vec::new(),
            lent: Vec::new(),
        });
        // SAFETY: the header's contract.
        unsafe { out.write(neg) };
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn mdb_neg_close(_neg: Option<Box<Reconciler>>) {}

#[unsafe(no_mangle)]
extern "C" fn mdb_neg_set_frame_limit(neg: Option<&mut Reconciler>, bytes: usize) -> c_int {
    let limit = (bytes > 0).then_some(bytes);
    boundary(|| required(neg, "neg")?.set_options(|options| options.frame_limit(limit)))
}

#[unsafe(no_mangle)]
extern "C" fn mdb_neg_set_max_rounds(neg: Option<&mut Reconciler>, rounds: u64) -> c_int {
    let limit = (rounds > 0).then_some(rounds);
    boundary(|| required(neg, "neg")?.set_options(|options| options.max_rounds(limit)))
}

#[unsafe(no_mangle)]
extern "C" fn mdb_neg_set_window(neg: Option<&mut Reconciler>, since: u64, until: u64) -> c_int {
    boundary(|| {
        let neg = required(neg, "neg")?;
        neg.refuse_if_begun()?;
        if since > until {
            return Err(Failure::misuse("the window ends before it starts"));
        }
        neg.window = since..=until;
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_neg_initiate(
    neg: Option<&mut Reconciler>,
    txn: *mut MDB_txn,
    dbi: MDB_dbi,
    query: *mut MDB_val,
) -> c_int {
    // SAFETY: the header's contract.
    boundary(|| unsafe { step_on(neg, (txn, dbi), (query, "query"), Reconciler::initiate) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_neg_reconcile(
    neg: Option<&mut Reconciler>,
    txn: *mut MDB_txn,
    dbi: MDB_dbi,
    reply: *const MDB_val,
    query: *mut MDB_val,
) -> c_int {
    // SAFETY: the header's contract.
    boundary(|| unsafe {
        step_on(neg, (txn, dbi), (query, "query"), |neg, storage| {
            neg.reconcile(storage, bytes(reply, "reply")?)
        })
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_neg_respond(
    neg: Option<&mut Reconciler>,
    txn: *mut MDB_txn,
    dbi: MDB_dbi,
    query: *const MDB_val,
    reply: *mut MDB_val,
) -> c_int {
    // SAFETY: the header's contract.
    boundary(|| unsafe {
        step_on(neg, (txn, dbi), (reply, "reply"), |neg, storage| {
            neg.respond(storage, bytes(query, "query")?)
        })
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_neg_find(
    neg: Option<&mut Reconciler>,
    txn: *mut MDB_txn,
    dbi: MDB_dbi,
    request: *const MDB_val,
    found: *mut MDB_val,
) -> c_int {
    // SAFETY: the header's contract.
    boundary(|| unsafe {
        step_on(neg, (txn, dbi), (found, "keys"), |_, storage| {
            Ok(keys(&find_requested(storage, bytes(request, "request")?)?).collect())
        })
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_neg_have(neg: Option<&Reconciler>, keys: *mut MDB_val) -> c_int {
    boundary(|| {
        let neg = required(neg, "neg")?;
        neg.initiator()?;
        // SAFETY: the header's contract.
        unsafe { output(keys, "keys")?.write(val(&neg.have)) };
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_neg_need(neg: Option<&Reconciler>, ids: *mut MDB_val) -> c_int {
    boundary(|| {
        let need = required(neg, "neg")?.initiator()?.differences().need_ids();
        // SAFETY: the header's contract.
        unsafe { output(ids, "ids")?.write(val(need.as_flattened())) };
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_neg_request(neg: Option<&mut Reconciler>, request: *mut MDB_val) -> c_int {
    boundary(|| {
        let (neg, out) = (required(neg, "neg")?, output(request, "request")?);
        neg.lent = neg.initiator()?.differences().request();
        // SAFETY: the header's contract.
        unsafe { out.write(val(&neg.lent)) };
        Ok(())
    })
}
