//! Lets the protocol's conformance suite drive this crate, through lines on
//! standard input and output.
//!
//! | Input | Output |
//! | --- | --- |
//! | `item,<timestamp>,<hex id>` | |
//! | `seal` | |
//! | `initiate` | `msg,<hex>` |
//! | `msg,<hex>` | A responder: `msg,<hex>`. An initiator: `have,<hex id>` and `need,<hex id>` lines, then `msg,<hex>` or `done` |
//!
//! A line that is refused prints `error,<reason>`. `FRAMESIZELIMIT` sets the frame
//! limit (unset, empty or 0: none), `STORAGE` is `aelmdb` (the default) or `vector`, and
//! `LEAN=1` sends lean messages.

use std::io::{self, BufRead, BufWriter, Write};

use aelmdb::{Environment, EnvironmentFlags};
use aelmdb_negentropy::{
    AelmdbStorage, Initiator, Options, Record, RecordDatabase, Responder, Storage, VectorStorage,
    create_database,
};
use anyhow::{Context, Result, bail, ensure};
use hex::FromHex;
use tempfile::TempDir;

fn main() -> Result<()> {
    let setting = |name| std::env::var(name).unwrap_or_default();
    let harness = Harness::new(
        &setting("STORAGE"),
        &setting("FRAMESIZELIMIT"),
        &setting("LEAN"),
    )?;
    harness.run(io::stdin().lock(), BufWriter::new(io::stdout().lock()))
}

struct Harness {
    in_memory: bool,
    items: Vec<Record>,
    sealed: Option<Set>,
    options: Options,
    /// A harness is a responder until it is told to initiate.
    initiator: Option<Initiator>,
    responder: Responder,
}

impl Harness {
    fn new(storage: &str, frame_limit: &str, lean: &str) -> Result<Self> {
        let in_memory = match storage {
            "" | "aelmdb" => false,
            "vector" => true,
            _ => bail!("STORAGE must be aelmdb or vector, not {storage}"),
        };
        let frame_limit = match frame_limit {
            "" => 0,
            limit => limit.parse().context("FRAMESIZELIMIT must be a number")?,
        };
        let lean = match lean {
            "" | "0" => false,
            "1" => true,
            _ => bail!("LEAN must be 0 or 1, not {lean}"),
        };
        let options = Options::default()
            .frame_limit((frame_limit > 0).then_some(frame_limit))
            .lean(lean);
        Ok(Self {
            in_memory,
            items: Vec::new(),
            sealed: None,
            options,
            initiator: None,
            responder: Responder::new(options)?,
        })
    }

    fn run(mut self, input: impl BufRead, mut out: impl Write) -> Result<()> {
        for line in input.split(b'\n') {
            if let Err(error) = self.obey(String::from_utf8_lossy(&line?).trim(), &mut out) {
                writeln!(out, "error,{error}")?;
            }
            out.flush()?;
        }
        Ok(())
    }

    fn obey(&mut self, line: &str, out: &mut impl Write) -> Result<()> {
        let fields: Vec<_> = line.split(',').collect();
        let next = match (&fields[..], &self.sealed) {
            ([""], _) => return Ok(()),
            (["item", timestamp, id], None) => {
                self.items
                    .push(Record::new(timestamp.parse()?, FromHex::from_hex(id)?)?);
                return Ok(());
            }
            (["seal"], None) => {
                self.sealed = Some(Set::new(std::mem::take(&mut self.items), self.in_memory)?);
                return Ok(());
            }
            (["initiate"], Some(set)) => {
                ensure!(self.initiator.is_none(), "already initiated");
                let initiator = self.initiator.insert(Initiator::new(self.options)?);
                Some(set.read(|storage| initiator.initiate(storage))?)
            }
            (["msg", message], Some(set)) => {
                let message = hex::decode(message)?;
                match &mut self.initiator {
                    None => Some(set.read(|storage| self.responder.respond(storage, &message))?),
                    Some(initiator) => {
                        let next = set.read(|storage| initiator.reconcile(storage, &message))?;
                        let found = initiator.new_differences();
                        for record in found.have() {
                            writeln!(out, "have,{}", hex::encode(record.id()))?;
                        }
                        for id in found.need_ids() {
                            writeln!(out, "need,{}", hex::encode(id))?;
                        }
                        next
                    }
                }
            }
            (["item", _, _] | ["seal"], Some(_)) => bail!("already sealed"),
            (["initiate"] | ["msg", _], None) => bail!("not sealed yet"),
            _ => bail!("unknown command"),
        };
        match next {
            Some(message) => writeln!(out, "msg,{}", hex::encode(message))?,
            None => writeln!(out, "done")?,
        }
        Ok(())
    }
}

enum Set {
    Vector(VectorStorage),
    Aelmdb {
        env: Environment,
        db: RecordDatabase,
        _dir: TempDir,
    },
}

impl Set {
    fn new(records: Vec<Record>, in_memory: bool) -> Result<Self> {
        if in_memory {
            return Ok(Self::Vector(records.into()));
        }
        let dir = TempDir::new()?;
        let env = Environment::new()
            .set_flags(EnvironmentFlags::NO_SYNC)
            .open(dir.path())?;
        let db = create_database(&env, None)?;
        env.with_rw_txn(|txn| {
            records
                .iter()
                .try_for_each(|record| db.insert(txn, record.key(), []).map(drop))
        })?;
        Ok(Self::Aelmdb { env, db, _dir: dir })
    }

    fn read<T>(
        &self,
        call: impl FnOnce(&dyn Storage) -> aelmdb_negentropy::Result<T>,
    ) -> aelmdb_negentropy::Result<T> {
        match self {
            Self::Vector(storage) => call(storage),
            Self::Aelmdb { env, db, .. } => {
                env.with_ro_txn(|txn| call(&AelmdbStorage::new(txn, *db)?))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(storage: &str, frame_limit: &str, input: &str) -> String {
        let mut out = Vec::new();
        let harness = Harness::new(storage, frame_limit, "").unwrap();
        harness.run(input.as_bytes(), &mut out).unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn both_roles_answer_and_outlive_refused_lines() {
        let [a, b] = ["aa", "bb"].map(|byte| byte.repeat(32));
        for storage in ["", "aelmdb", "vector"] {
            let input = format!("item,5,{a}\nitem,5,{a}\nseal\nmsg,\nmsg,62\nmsg,6100000200\n");
            let output =
                format!("error,malformed message: it is empty\nmsg,61\nmsg,6100000201{a}\n");
            assert_eq!(run(storage, "", &input), output);

            let input = format!("initiate\nitem,5,{a}\r\nseal\ninitiate\nx\nmsg,6100000201{b}\n");
            let output = format!(
                "error,not sealed yet\nmsg,6100000201{a}\nerror,unknown command\nhave,{a}\nneed,{b}\ndone\n"
            );
            assert_eq!(run(storage, "0", &input), output);
        }
    }

    #[test]
    fn there_is_no_frame_limit_unless_one_is_set() {
        let items: String = (0..40_000)
            .map(|n| format!("item,{n},{n:064x}\n"))
            .collect();
        let reply = |limit| run("aelmdb", limit, &format!("{items}seal\nmsg,6100000200\n"));
        assert!(reply("").len() > 2 * 32 * 40_000);
        assert!(reply("4096").len() <= 2 * 4096);
        assert!(Harness::new("aelmdb", "100", "").is_err());
    }

    #[test]
    fn a_lean_responder_lists_only_what_is_lacking() {
        let [a, b] = ["aa", "bb"].map(|byte| byte.repeat(32));
        let input = format!("item,5,{a}\nitem,7,{b}\nseal\nmsg,6100000201{a}\n");
        let (harness, mut out) = (Harness::new("vector", "", "1").unwrap(), Vec::new());
        harness.run(input.as_bytes(), &mut out).unwrap();
        assert_eq!(out, format!("msg,6108000000000201{b}\n").as_bytes());
        assert!(Harness::new("vector", "", "yes").is_err());
    }
}
