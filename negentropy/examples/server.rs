//! A tokio server that answers many Negentropy clients while a writer adds records.
//!
//! Run it with `cargo run -p aelmdb-negentropy --example server`.
//!
//! An environment has a fixed number of reader slots. Three habits let any number of clients share
//! them:
//!
//! 1. `NO_TLS`. Without it, each of tokio's up to 512 blocking threads keeps a slot for life.
//! 2. A read transaction for each message, not for each connection. A slow client then holds
//!    neither a slot nor old pages. The result is right for every record that stays unchanged.
//! 3. A semaphore with fewer permits than there are slots, so that a burst waits and does not fail.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use aelmdb::{Environment, EnvironmentFlags};
use aelmdb_negentropy::{
    AelmdbStorage, Initiator, Options, Record, RecordDatabase, Responder, VectorStorage,
    create_database,
};
use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};

/// How many messages are answered at once.
const READERS: u32 = 16;
const IDLE_LIMIT: Duration = Duration::from_secs(120);

struct Store {
    env: Environment,
    db: RecordDatabase,
    readers: Arc<Semaphore>,
}

impl Store {
    fn open(path: &std::path::Path) -> Result<Arc<Store>> {
        let env = Environment::new()
            .set_flags(EnvironmentFlags::NO_TLS)
            // The rest are for other processes, such as a backup.
            .set_max_readers(2 * READERS)
            .open(path)?;
        let db = create_database(&env, None)?;
        let readers = Arc::new(Semaphore::new(READERS as usize));
        Ok(Arc::new(Store { env, db, readers }))
    }

    /// A transaction can wait for the disk, so it runs on a blocking thread and crosses no `await`.
    async fn add(self: Arc<Store>, records: Vec<Record>) -> Result<()> {
        spawn_blocking(move || {
            self.env.with_rw_txn(|txn| {
                for record in &records {
                    self.db.insert(txn, record.key(), "")?;
                }
                Ok(())
            })
        })
        .await?
    }

    async fn respond(
        self: Arc<Store>,
        mut responder: Responder,
        query: Vec<u8>,
    ) -> Result<(Responder, Vec<u8>)> {
        let permit = self.readers.clone().acquire_owned().await?;
        spawn_blocking(move || {
            // The thread keeps the permit, since it runs on even if its task is cancelled.
            let _permit = permit;
            let reply = self
                .env
                .with_ro_txn(|txn| responder.respond(&AelmdbStorage::new(txn, self.db)?, &query))?;
            Ok((responder, reply))
        })
        .await?
    }
}

/// A message travels behind its length. An empty one ends the session.
async fn send(stream: &mut TcpStream, message: &[u8]) -> Result<()> {
    let frame = [&u32::try_from(message.len())?.to_be_bytes(), message].concat();
    Ok(timeout(IDLE_LIMIT, stream.write_all(&frame)).await??)
}

async fn receive(stream: &mut TcpStream) -> Result<Vec<u8>> {
    let length = timeout(IDLE_LIMIT, stream.read_u32()).await?? as usize;
    ensure!(
        length <= Options::DEFAULT_FRAME_LIMIT,
        "a message of {length} bytes is too long"
    );
    let mut message = vec![0; length];
    timeout(IDLE_LIMIT, stream.read_exact(&mut message)).await??;
    Ok(message)
}

async fn serve_one(store: Arc<Store>, mut stream: TcpStream) -> Result<()> {
    let mut responder = Responder::new(Options::default().lean(true))?;
    loop {
        let query = receive(&mut stream).await?;
        if query.is_empty() {
            return Ok(());
        }
        let reply;
        (responder, reply) = store.clone().respond(responder, query).await?;
        send(&mut stream, &reply).await?;
    }
}

async fn serve(store: Arc<Store>, listener: TcpListener) {
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => {
                let session = serve_one(store.clone(), stream);
                tokio::spawn(async move {
                    if let Err(error) = session.await {
                        eprintln!("{peer}: {error:#}");
                    }
                });
            }
            // The process may be out of descriptors until some sessions end.
            Err(error) => {
                eprintln!("could not accept a client: {error}");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

// The rest is a demonstration: a writer, and far more clients than reader slots.

const CLIENTS: u64 = 100;
const FIRST_RECORDS: u64 = 2000;

fn record(n: u64) -> Record {
    Record::new(n, Sha256::digest(n.to_be_bytes()).into()).expect("a finite timestamp")
}

/// Reconciles a set that lacks one of the first records, which must turn out to be needed.
async fn client(server: SocketAddr, first: Arc<[Record]>, lacking: u64) -> Result<()> {
    let mut records = first.to_vec();
    let lacking = records.remove(lacking as usize);
    let ours = VectorStorage::from(records);

    let mut stream = TcpStream::connect(server).await?;
    let mut initiator = Initiator::new(Options::default().lean(true))?;
    let mut next = Some(initiator.initiate(&ours)?);
    while let Some(query) = next {
        send(&mut stream, &query).await?;
        next = initiator.reconcile(&ours, &receive(&mut stream).await?)?;
    }
    send(&mut stream, &[]).await?;

    let found = initiator.differences();
    ensure!(found.have().is_empty() && found.need_ids().contains(lacking.id()));
    Ok(())
}

#[tokio::main]
async fn main() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let store = Store::open(dir.path())?;
    let first: Arc<[Record]> = (0..FIRST_RECORDS).map(record).collect();
    store.clone().add(first.to_vec()).await?;

    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(serve(store.clone(), listener));

    let mut tasks = JoinSet::new();
    tasks.spawn(async move {
        for start in (FIRST_RECORDS..2 * FIRST_RECORDS).step_by(100) {
            store
                .clone()
                .add((start..start + 100).map(record).collect())
                .await?;
        }
        Ok(())
    });
    for n in 0..CLIENTS {
        tasks.spawn(client(address, first.clone(), n * FIRST_RECORDS / CLIENTS));
    }
    while let Some(outcome) = tasks.join_next().await {
        outcome.context("a task panicked")??;
    }
    println!("{CLIENTS} clients reconciled through {READERS} reader slots, beside a writer");
    Ok(())
}

#[test]
fn the_example_runs() -> Result<()> {
    main()
}
