//! Adds ranks and pages to a leaderboard that a program on `lmdb-rkv` has been keeping.
//!
//! Run it with `cargo run -p aelmdb --example leaderboard`.

use std::error::Error;
use std::path::Path;

use aelmdb::rsos::{AggDatabase, Entries, Schema};
use aelmdb::{Database, DatabaseFlags, Environment, Transaction, WriteFlags};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PAGE_SIZE: u64 = 5;

/// A key that sorts the highest score first, and equal scores by name.
fn board_key(score: u32, player: &str) -> Vec<u8> {
    [&(!score).to_be_bytes(), player.as_bytes()].concat()
}

#[derive(Debug, PartialEq)]
struct Row {
    place: u64,
    player: String,
    score: u32,
}

struct Leaderboard {
    env: Environment,
    /// From each player to their score.
    scores: Database,
    /// One [`board_key`] for each player.
    board: AggDatabase<Entries>,
}

impl Leaderboard {
    fn open(path: &Path) -> Result<Leaderboard> {
        let env = Environment::new().set_max_dbs(2).open(path)?;
        let scores = env.create_db(Some("scores"), DatabaseFlags::empty())?;
        // The first call adds counts to the existing database. Later ones only open it.
        let board = env.ensure_agg_db(Some("board"), DatabaseFlags::empty(), Schema::new())?;
        Ok(Leaderboard { env, scores, board })
    }

    fn score(&self, txn: &impl Transaction, player: &str) -> Result<Option<u32>> {
        match txn.get(self.scores, &player) {
            Ok(bytes) => Ok(Some(u32::from_be_bytes(bytes.try_into()?))),
            Err(aelmdb::Error::NotFound) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// Ordinary puts and deletes keep the counts right.
    fn set_score(&self, player: &str, score: u32) -> Result<()> {
        self.env.with_rw_txn(|txn| {
            if let Some(old) = self.score(txn, player)? {
                txn.del(*self.board, &board_key(old, player), None)?;
            }
            txn.put(
                *self.board,
                &board_key(score, player),
                b"",
                WriteFlags::empty(),
            )?;
            txn.put(
                self.scores,
                &player,
                &score.to_be_bytes(),
                WriteFlags::empty(),
            )?;
            Ok(())
        })
    }

    /// The player's place, counted from 1.
    fn place(&self, player: &str) -> Result<Option<u64>> {
        self.env.with_ro_txn(|txn| {
            let Some(score) = self.score(txn, player)? else {
                return Ok(None);
            };
            Ok(Some(
                self.board.view(txn)?.rank(board_key(score, player))? + 1,
            ))
        })
    }

    /// A page of the board, counted from 0. The last page costs as little as the first.
    fn page(&self, number: u64) -> Result<Vec<Row>> {
        let first = number.saturating_mul(PAGE_SIZE);
        self.env.with_ro_txn(|txn| {
            let all = self.board.view(txn)?.window(..)?;
            let page = all.slice(first..first.saturating_add(PAGE_SIZE));
            let mut rows = Vec::new();
            for (rank, record) in page.ranks().zip(page) {
                let (score, player) = record?.0.split_first_chunk().ok_or("a key is too short")?;
                rows.push(Row {
                    place: rank + 1,
                    player: str::from_utf8(player)?.to_owned(),
                    score: !u32::from_be_bytes(*score),
                });
            }
            Ok(rows)
        })
    }
}

/// Stands for the old program: this is the published `lmdb-rkv`, with its own LMDB.
fn write_with_lmdb_rkv(path: &Path) -> Result<()> {
    use lmdb::{DatabaseFlags, Environment, Transaction, WriteFlags};

    let env = Environment::new()
        .set_max_dbs(2)
        .set_map_size(16 << 20)
        .open(path)?;
    let scores = env.create_db(Some("scores"), DatabaseFlags::empty())?;
    let board = env.create_db(Some("board"), DatabaseFlags::empty())?;
    let mut txn = env.begin_rw_txn()?;
    for n in 0..10_000_u32 {
        let (player, score) = (format!("player{n}"), n * 10);
        txn.put(scores, &player, &score.to_be_bytes(), WriteFlags::empty())?;
        txn.put(board, &board_key(score, &player), b"", WriteFlags::empty())?;
    }
    Ok(txn.commit()?)
}

fn main() -> Result<()> {
    let dir = tempfile::tempdir()?;
    write_with_lmdb_rkv(dir.path())?;

    let leaderboard = Leaderboard::open(dir.path())?;
    assert_eq!(leaderboard.place("player7")?, Some(9993));
    leaderboard.set_score("player7", 50_005)?;

    let place = leaderboard.place("player7")?.ok_or("the player is gone")?;
    let page = leaderboard.page((place - 1) / PAGE_SIZE)?;
    for Row {
        place,
        player,
        score,
    } in &page
    {
        println!("{place:>5}. {player:<12}{score:>6}");
    }
    assert_eq!((page[4].place, page[4].player.as_str()), (5000, "player7"));
    Ok(())
}

#[test]
fn the_example_runs() -> Result<()> {
    main()
}
