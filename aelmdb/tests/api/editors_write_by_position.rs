use aelmdb::integrity::KeyOrder;
use aelmdb::{Cursor, DatabaseFlags, Environment, Error, Result, Transaction};
use tempfile::TempDir;

fn environment() -> (TempDir, Environment) {
    let dir = tempfile::tempdir().unwrap();
    let env = Environment::new().set_max_dbs(2).open(dir.path()).unwrap();
    (dir, env)
}

#[test]
fn records_lie_where_they_were_put_and_what_no_order_allows_is_refused() -> Result<()> {
    let (_dir, env) = environment();
    let db = env.create_db(Some("pets"), DatabaseFlags::DUP_SORT)?;
    env.with_whole_rw_txn(|txn, opener| {
        let mut editor = opener.edit(txn, db)?;
        for (key, value) in [("dog", "rex"), ("dog", "fido"), ("cat", "tom")] {
            editor.insert(txn, key.as_bytes(), value.as_bytes())?;
        }
        assert_eq!(editor.insert(txn, b"cat", b"tom"), Err(Error::KeyExist));
        assert_eq!(editor.remove(txn), Err(Error::NotFound));
        Ok::<_, Error>(())
    })?;
    env.with_whole_rw_txn(|txn, opener| {
        let before = env.begin_ro_txn()?;
        let mut guide = before.open_ro_cursor(db)?;
        let mut editor = opener.edit(txn, db)?;
        guide.iter_start().nth(1);
        editor.seek(txn, &guide)?;
        assert_eq!(editor.insert(txn, b"eel", b"al"), Err(Error::Incompatible));
        editor.seek(txn, &guide)?;
        assert_eq!(editor.replace(txn, b"max"), Err(Error::Incompatible));
        editor.insert(txn, b"dog", b"spot")?;
        editor.remove(txn)?;
        editor.insert(txn, b"eel", b"al")?;
        editor.insert(txn, b"cat", b"zoe")?;
        assert_eq!(editor.seek(txn, &guide), Err(Error::NotFound));
        Ok::<_, Error>(())
    })?;

    let txn = env.begin_ro_txn()?;
    let records = db.range(&txn, ..)?.map(Result::unwrap);
    let records = Vec::from_iter(records.map(|(key, value)| [key, value].join(&b' ')));
    assert_eq!(
        records.join(&b','),
        b"dog rex,dog spot,eel al,cat zoe,cat tom"
    );
    drop(txn);
    env.check_file(KeyOrder::Any).unwrap();
    Ok(())
}

#[test]
fn an_editor_serves_only_its_own_transaction_and_database() -> Result<()> {
    let (_dir, env) = environment();
    let db = env.create_db(Some("pets"), DatabaseFlags::empty())?;
    let mut old = env.with_whole_rw_txn(|txn, opener| opener.edit(txn, db))?;
    env.with_whole_rw_txn(|txn, opener| {
        assert_eq!(old.insert(txn, b"k", b""), Err(Error::BadTxn));
        let mut editor = opener.edit(txn, db)?;
        let in_child = editor.insert(&mut txn.begin_nested_txn()?, b"k", b"");
        assert_eq!(in_child, Err(Error::BadTxn));
        opener.drop_db(txn, db)?;
        assert_eq!(editor.insert(txn, b"k", b""), Err(Error::BadDbi));
        Ok(())
    })
}

#[test]
fn the_list_of_databases_stays_in_order() -> Result<()> {
    let (_dir, env) = environment();
    let (unnamed, plain) = (env.open_db(None)?, DatabaseFlags::empty());
    env.with_whole_rw_txn(|txn, opener| {
        let mut editor = opener.edit(txn, unnamed)?;
        editor.insert(txn, b"m", b"")?;
        let db = opener.create_db(txn, Some(b"pets"), plain)?;
        assert_eq!(editor.insert(txn, b"a", b""), Err(Error::Incompatible));
        opener.drop_db(txn, db)?;
        editor.insert(txn, b"a", b"")
    })?;
    assert_eq!(env.create_db(Some("pets"), plain), Err(Error::Incompatible));
    Ok(())
}
