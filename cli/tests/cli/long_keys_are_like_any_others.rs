//! Keys of up to half a page. The C test `stock_long_keys` has a build of LMDB itself write them.

use std::fs;

use aelmdb::rsos::{Keys, Schema};
use aelmdb::{DatabaseFlags, Environment, Transaction, WriteFlags};

use crate::support::Sandbox;
use crate::support::environment::App;

fn long_app(sandbox: &Sandbox, name: &str, page_size: u32) -> App {
    fs::create_dir_all(sandbox.path(name)).unwrap();
    let mut builder = Environment::new();
    builder.set_max_dbs(4).set_map_size(64 << 20);
    builder.allow_long_keys().set_page_size(page_size);
    App(builder.open(&sandbox.path(name)).unwrap())
}

/// The longest item of an environment. They differ only at the end.
fn longest(app: &App, n: u8) -> Vec<u8> {
    let mut item = vec![b'k'; app.0.max_key_size() - 1];
    item.push(n);
    item
}

#[test]
fn keys_duplicates_and_names_are_mirrored_at_any_page_size() {
    for page_size in [4096, 32768] {
        let sandbox = Sandbox::new();
        for (round, command) in (0..).zip(["true", "true", "aelmdb track app", "true"]) {
            let app = long_app(&sandbox, "app", page_size);
            let name = "n".repeat(app.0.max_key_size());
            let sorted = app.0.create_db(Some(&name), DatabaseFlags::DUP_SORT);
            let numbers = (round..100).step_by(5);
            app.put("plain", numbers.clone().map(|n| (longest(&app, n), [n])));
            let mut txn = app.0.begin_rw_txn().unwrap();
            for n in numbers {
                let (key, value) = (longest(&app, n % 3), longest(&app, n));
                txn.put(sorted.unwrap(), &key, &value, WriteFlags::empty())
                    .unwrap();
            }
            txn.commit().unwrap();
            drop(app);

            sandbox.run(command).succeeds();
            if round > 0 {
                sandbox.run("aelmdb diff app copy").exits(1);
            }
            sandbox.run("aelmdb mirror app copy").succeeds();
            sandbox.run("aelmdb diff app copy").succeeds();
            sandbox.assert_mirrored("app", "copy");
        }
    }
}

#[test]
fn a_mirror_whose_pages_are_too_small_is_left_as_it_was() {
    let sandbox = Sandbox::new();
    long_app(&sandbox, "app", 16384).put("db", [("short", "value")]);
    drop(long_app(&sandbox, "copy", 4096));
    sandbox.run("aelmdb mirror app copy").succeeds();
    let before = sandbox.app("copy").contents();

    long_app(&sandbox, "app", 16384).put("db", [([b'k'; 5000], "value")]);
    let ran = sandbox.run("aelmdb mirror app copy");
    assert!(!ran.fails_with("page size").stderr.contains("damaged"));
    assert!(sandbox.app("copy").contents() == before);
    sandbox.assert_sound("copy");
}

#[test]
fn a_key_that_leaves_no_room_for_digests_is_named() {
    let sandbox = Sandbox::new();
    let app = long_app(&sandbox, "app", 4096);
    let db = app.0.create_db(Some("db"), DatabaseFlags::empty()).unwrap();
    let counted = Schema::<Keys>::new();
    app.0.with_rw_txn(|txn| db.convert(txn, counted)).unwrap();
    app.put("db", (0..9).map(|n| (longest(&app, n), [n])));
    drop(app);

    let file = sandbox.data_file("app");
    let ran = sandbox.run("aelmdb track --db db app");
    assert!(!ran.fails_with("too long").stderr.contains("damaged"));
    assert!(sandbox.data_file("app") == file);
    sandbox.run("aelmdb mirror app copy").succeeds();
    sandbox.assert_mirrored("app", "copy");
}
