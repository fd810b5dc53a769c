//! Misuse that the compiler rejects.
//!
//! Each case is a program that compiles and a last line that stops it from compiling, so that no
//! case can pass through a mistake of its own.

macro_rules! rejects {
    ($($name:ident, $code:literal: { $($sound:tt)* } $misuse:block)*) => {$(
        #[doc = concat!("```no_run\n", rejects!(@program $($sound)*), "\n```")]
        #[doc = concat!("```compile_fail,", $code, "\n", rejects!(@program $($sound)* $misuse), "\n```")]
        mod $name {}
    )*};
    (@program $($body:tt)*) => {
        stringify!(
            use aelmdb::{rsos::*, *};
            fn case(env: Environment, db: AggDatabase<(Entries, HashSum)>) -> Result<()> {
                let mut txn = env.begin_rw_txn()?;
                $($body)*;
                Ok(())
            }
        )
    };
}

rejects! {
    widening_an_iterator, "E0597": {
        let iter = txn.open_ro_cursor(*db)?.iter();
    } { let _wide: Iter<'static> = iter; }

    widening_a_duplicate_iterator, "E0597": {
        let iter = txn.open_ro_cursor(*db)?.iter_dup();
    } { let _wide: IterDup<'static> = iter; }

    forging_an_iterator, "E0639": {
        let Iter::Ok { steps, .. } = txn.open_ro_cursor(*db)?.iter() else { panic!() };
    } { let _forged = Iter::Ok { steps }; }

    iterating_after_the_commit, "E0505": {
        let mut iter = txn.open_ro_cursor(*db)?.iter();
        txn.commit()?;
    } { iter.next(); }

    keeping_a_write_cursors_slice_past_the_next_cursor, "E0499": {
        let record = txn.open_rw_cursor(*db)?.iter().next();
        txn.open_rw_cursor(*db)?;
    } { drop(record); }

    keeping_an_uncopied_slice_past_a_write, "E0499": {
        let mut cursor = txn.open_rw_cursor(*db)?;
        let record = cursor.advance()?;
        cursor.del(WriteFlags::empty())?;
    } { drop(record); }

    using_a_window_after_a_write, "E0502": {
        let window = db.view(&txn)?.window(..)?;
        db.delete(&mut txn, "key")?;
    } { window.len(); }

    using_a_walks_key_after_a_write, "E0502": {
        let mut keys = [KeyRef::EMPTY];
        db.view(&txn)?.walk()?.keys(0, &mut keys)?;
        db.delete(&mut txn, "key")?;
    } { keys[0].as_bytes(); }

    reading_a_missing_count, "E0277": {
        let total = db.view(&txn)?.aggregate(..)?;
    } { total.keys(); }

    reading_a_missing_sum, "E0277": {
        let total = db.with_schema(&txn, Schema::<Entries>::new())?.view(&txn)?.aggregate(..)?;
    } { total.sum(); }

    ranking_without_a_count, "E0599": {
        let view = db.with_schema(&txn, Schema::<HashSum>::new())?.view(&txn)?;
    } { view.rank("key"); }

    sending_a_reader_that_is_tied_to_its_thread, "E0277": {
        fn send(_: impl Send) {}
        send(env.begin_owned_ro_txn()?);
    } { send(env.begin_ro_txn()?); }

    sharing_a_reader_between_threads, "E0277": {
        fn share(_: &impl Sync) {}
        share(&env);
    } { share(&env.begin_owned_ro_txn()?); }

    keeping_a_change_after_its_old_snapshot, "E0505": {
        let (old, new) = (env.begin_ro_txn()?, env.begin_ro_txn()?);
        let change = new.changes_since(&old)?.next();
        drop(old);
    } { drop(change); }

    sending_a_view, "E0277": {
        fn send(_: impl Send) {}
        send(db);
    } { send(db.view(&txn)?); }
}
