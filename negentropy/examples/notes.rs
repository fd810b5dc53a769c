//! Notes that any device can edit and delete, synced both ways.
//!
//!     cargo run -p aelmdb-negentropy --example notes -- DIR COMMAND
//!
//! The commands are `set NAME TEXT`, `delete NAME`, `list`, `serve ADDRESS` and `sync ADDRESS`.
//!
//! Negentropy compares sets, so each version of a note is a record, and a device keeps only the
//! latest. A delete is a version without text, a tombstone, which has to stay: without it, another
//! device's copy would come back. Of two edits the later wins, by the clock of its
//! device, and the other is lost.
//!
//! Nothing is encrypted or authenticated, so stay on loopback or in a tunnel.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::UNIX_EPOCH;

use aelmdb::{Database, DatabaseFlags, Environment, Error, RwTransaction, Transaction, WriteFlags};
use aelmdb_negentropy::{
    AelmdbStorage, Initiator, Options, Record, RecordDatabase, Responder, create_database,
    find_requested,
};
use anyhow::{Context, Result, bail, ensure};
use sha2::{Digest, Sha256};

struct Notes {
    env: Environment,
    /// The value of a record is its note: `VERSION NAME`, then a line break and the text, if any.
    records: RecordDatabase,
    /// The key of each name's record.
    by_name: Database,
}

impl Notes {
    fn open(dir: &str) -> Result<Notes> {
        std::fs::create_dir_all(dir)?;
        let env = Environment::new().set_max_dbs(2).open(dir.as_ref())?;
        let records = create_database(&env, Some("records"))?;
        let by_name = env.create_db(Some("by name"), DatabaseFlags::empty())?;
        Ok(Notes {
            env,
            records,
            by_name,
        })
    }

    fn current(&self, txn: &impl Transaction, name: &str) -> Result<Option<Record>> {
        match txn.get(self.by_name, &name) {
            Err(Error::NotFound) => Ok(None),
            key => Ok(Some(Record::from_key(key?)?)),
        }
    }

    /// The one rule, for edits made here and elsewhere. The id breaks ties alike on all devices.
    fn keep_if_later(&self, txn: &mut RwTransaction<'_>, note: &str) -> Result<()> {
        let head = note.split('\n').next().unwrap_or(note);
        let (version, name) = head.split_once(' ').context("a note has no name")?;
        let new = Record::new(version.parse()?, Sha256::digest(note).into())?;
        match self.current(txn, name)? {
            Some(old) if old >= new => return Ok(()),
            Some(old) => txn.del(*self.records, old.key(), None)?,
            None => {}
        }
        self.records.insert(txn, new.key(), note)?;
        Ok(txn.put(self.by_name, &name, new.key(), WriteFlags::empty())?)
    }

    fn edit(&self, name: &str, text: Option<&str>) -> Result<()> {
        let fits = (1..=self.env.max_key_size()).contains(&name.len());
        ensure!(
            fits && !name.contains('\n'),
            "a name is one line of 1 to 511 bytes"
        );
        let text = text.map(|text| format!("\n{text}")).unwrap_or_default();
        self.env.with_rw_txn(|txn| {
            // An edit must replace what it saw, even if this device's clock is behind.
            let least = self
                .current(txn, name)?
                .map_or(0, |old| old.timestamp() + 1);
            let version = least.max(UNIX_EPOCH.elapsed()?.as_millis() as u64);
            self.keep_if_later(txn, &format!("{version} {name}{text}"))
        })
    }

    fn list(&self) -> Result<Vec<String>> {
        let (txn, mut lines) = (self.env.begin_ro_txn()?, Vec::new());
        for entry in self.by_name.range(&txn, ..)? {
            let (name, key) = entry?;
            if let Some((_, text)) = str::from_utf8(txn.get(*self.records, &key)?)?.split_once('\n')
            {
                lines.push(format!("{:?}: {text:?}", str::from_utf8(name)?));
            }
        }
        Ok(lines)
    }

    /// Finds the differences, sends what the server lacks, and gets what this device lacks.
    fn sync(&self, peer: &TcpStream) -> Result<()> {
        let txn = self.env.begin_ro_txn()?;
        let ours = AelmdbStorage::new(&txn, self.records)?;
        let mut initiator = Initiator::new(Options::default().lean(true))?;
        let mut next = Some(initiator.initiate(&ours)?);
        while let Some(query) = next {
            send(peer, &query)?;
            next = initiator.reconcile(&ours, &receive(peer)?.context("no reply")?)?;
        }
        send(peer, b"")?;
        send(peer, &initiator.differences().request())?;
        self.send_notes(&txn, initiator.differences().have(), peer)?;
        drop(ours);
        drop(txn);
        self.receive_notes(peer)
    }

    fn serve(&self, peer: &TcpStream) -> Result<()> {
        // One snapshot for the whole sync, so the notes that are asked for are still there.
        let txn = self.env.begin_ro_txn()?;
        let ours = AelmdbStorage::new(&txn, self.records)?;
        let mut responder = Responder::new(Options::default().lean(true))?;
        while let Some(query) = receive(peer)? {
            send(peer, &responder.respond(&ours, &query)?)?;
        }
        let wanted = find_requested(&ours, &receive(peer)?.context("no request")?)?;
        self.receive_notes(peer)?;
        self.send_notes(&txn, &wanted, peer)
    }

    fn send_notes(&self, txn: &impl Transaction, which: &[Record], peer: &TcpStream) -> Result<()> {
        for record in which {
            send(peer, txn.get(*self.records, record.key())?)?;
        }
        send(peer, b"")
    }

    fn receive_notes(&self, peer: &TcpStream) -> Result<()> {
        let notes = std::iter::from_fn(|| receive(peer).transpose()).collect::<Result<Vec<_>>>()?;
        self.env.with_rw_txn(|txn| {
            let keep = |note: &Vec<u8>| self.keep_if_later(txn, str::from_utf8(note)?);
            notes.iter().try_for_each(keep)
        })
    }
}

fn send(mut peer: &TcpStream, message: &[u8]) -> Result<()> {
    let len = u32::try_from(message.len())?.to_be_bytes();
    Ok(peer.write_all(&[&len, message].concat())?)
}

/// An empty message ends a series, and is `None`.
fn receive(mut peer: &TcpStream) -> Result<Option<Vec<u8>>> {
    let mut len = [0; 4];
    peer.read_exact(&mut len)?;
    let len = u32::from_be_bytes(len) as usize;
    ensure!(len <= 64 << 20, "a message has more than 64 MiB");
    let mut message = vec![0; len];
    peer.read_exact(&mut message)?;
    Ok((len > 0).then_some(message))
}

fn main() -> Result<()> {
    let args = Vec::from_iter(std::env::args().skip(1));
    match Vec::from_iter(args.iter().map(String::as_str))[..] {
        [dir, "set", name, text] => Notes::open(dir)?.edit(name, Some(text))?,
        [dir, "delete", name] => Notes::open(dir)?.edit(name, None)?,
        [dir, "list"] => (Notes::open(dir)?.list()?.iter()).for_each(|line| println!("{line}")),
        [dir, "sync", address] => Notes::open(dir)?.sync(&TcpStream::connect(address)?)?,
        [dir, "serve", address] => {
            for peer in TcpListener::bind(address)?.incoming() {
                if let Err(error) = Notes::open(dir)?.serve(&peer?) {
                    eprintln!("{error}");
                }
            }
        }
        _ => bail!(
            "usage: notes DIR set NAME TEXT | delete NAME | list | serve ADDRESS | sync ADDRESS"
        ),
    }
    Ok(())
}

#[test]
fn three_devices_agree_on_the_last_edit_or_delete_of_each_note() -> Result<()> {
    let dirs = [(); 3].map(|()| tempfile::tempdir().unwrap());
    let devices = dirs
        .each_ref()
        .map(|dir| Notes::open(dir.path().to_str().unwrap()).unwrap());
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let sync = |client: &Notes, server: &Notes| {
        std::thread::scope(|threads| {
            threads.spawn(|| server.serve(&listener.accept().unwrap().0).unwrap());
            client.sync(&TcpStream::connect(listener.local_addr()?)?)
        })
    };
    let (mut rng, mut model) = (
        fastrand::Rng::with_seed(1),
        std::collections::BTreeMap::new(),
    );
    for step in 0..150 {
        // The next version is then later, on whichever device it is made.
        std::thread::sleep(std::time::Duration::from_millis(2));
        let (device, name) = (rng.usize(..3), rng.u32(10..70).to_string());
        let text = (rng.u32(..3) > 0).then(|| format!("step\n{step}"));
        devices[device].edit(&name, text.as_deref())?;
        model.insert(name, text);
        if rng.u32(..15) == 0 {
            sync(&devices[device], &devices[(device + 1) % 3])?;
        }
    }
    for client in [1, 2, 1] {
        sync(&devices[client], &devices[0])?;
    }
    let line = |(name, text): (_, Option<_>)| Some(format!("{name:?}: {:?}", text?));
    let expected = Vec::from_iter(model.into_iter().filter_map(line));
    for device in &devices {
        assert_eq!(device.list()?, expected);
    }
    Ok(())
}
