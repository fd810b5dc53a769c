//! One driver, compiled for both libraries.

use std::ffi::{c_int, c_uint};
use std::fmt;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::PathBuf;

/// Databases and cursors go by their index.
#[derive(Debug)]
pub enum Call {
    OpenEnv(PathBuf, c_uint),
    CloseEnv,
    /// Nests a transaction if one is open.
    Begin(c_uint),
    Commit,
    Abort,
    OpenDb(usize, Option<&'static std::ffi::CStr>, c_uint),
    Drop(usize, bool),
    Describe(usize),
    Get(usize, Vec<u8>),
    Put(usize, Record, c_uint),
    Delete(usize, Vec<u8>, Option<Vec<u8>>),
    Move(usize, c_uint, Record),
    Count(usize),
    /// All pages of values from the cursor on, joined, since the two may end pages elsewhere.
    GetMultiple(usize),
    CursorPut(usize, Record, c_uint),
    /// The value is so many values side by side.
    PutMultiple(usize, Record, usize),
    CursorDelete(usize, c_uint),
}

#[derive(Clone, Default, PartialEq)]
pub struct Record {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

/// Sizes and hashes, since the bytes would fill the screen.
impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hasher = BuildHasherDefault::<DefaultHasher>::default();
        let [key, value] =
            [&self.key, &self.value].map(|item| (item.len(), hasher.hash_one(item) as u16));
        write!(f, "{key:?} => {value:?}")
    }
}

/// All that a call gives back.
#[derive(Debug, Default, PartialEq)]
pub struct Answer {
    pub code: c_int,
    pub record: Record,
    pub numbers: [usize; 2],
}

pub const DATABASES: usize = 3;

macro_rules! engine {
    ($module:ident, $sys:ident) => {
        pub mod $module {
            use std::ffi::CString;
            use std::ptr::{null, null_mut};
            use $sys::*;

            use super::{Answer, Call, DATABASES, Record};

            pub struct Engine {
                env: *mut MDB_env,
                txns: Vec<*mut MDB_txn>,
                dbs: [MDB_dbi; DATABASES],
                /// One for each database, opened on demand in the innermost transaction.
                cursors: [*mut MDB_cursor; DATABASES],
            }

            fn val(bytes: &[u8]) -> MDB_val {
                MDB_val {
                    mv_size: bytes.len(),
                    mv_data: bytes.as_ptr().cast_mut().cast(),
                }
            }

            unsafe fn bytes(val: MDB_val) -> Vec<u8> {
                // SAFETY: the caller passes what it or the library has just filled in.
                unsafe { std::slice::from_raw_parts(val.mv_data.cast(), val.mv_size).to_vec() }
            }

            impl Engine {
                pub fn new() -> Self {
                    Engine {
                        env: null_mut(),
                        txns: Vec::new(),
                        dbs: [0; DATABASES],
                        cursors: [null_mut(); DATABASES],
                    }
                }

                /// # Safety
                /// The environment, transaction and database that the call needs must be open.
                pub unsafe fn call(&mut self, call: &Call) -> Answer {
                    let txn = self.txns.last().copied().unwrap_or(null_mut());
                    let mut answer = Answer::default();
                    // SAFETY: the caller vouches for the handles, and all buffers outlive the call.
                    unsafe {
                        if let Call::Begin(_) | Call::Commit | Call::Abort | Call::Drop(..) = call {
                            for cursor in &mut self.cursors {
                                mdb_cursor_close(std::mem::replace(cursor, null_mut()));
                            }
                        }
                        let mut cursor = |db: usize| {
                            if self.cursors[db].is_null() {
                                let code =
                                    mdb_cursor_open(txn, self.dbs[db], &mut self.cursors[db]);
                                assert_eq!(code, 0);
                            }
                            self.cursors[db]
                        };
                        answer.code = match *call {
                            Call::OpenEnv(ref path, flags) => {
                                let path = CString::new(path.to_str().unwrap()).unwrap();
                                assert_eq!(mdb_env_create(&mut self.env), 0);
                                assert_eq!(mdb_env_set_maxdbs(self.env, DATABASES as _), 0);
                                assert_eq!(mdb_env_set_mapsize(self.env, 1 << 27), 0);
                                mdb_env_open(self.env, path.as_ptr(), flags, 0o644)
                            }
                            Call::CloseEnv => {
                                mdb_env_close(self.env);
                                0
                            }
                            Call::Begin(flags) => {
                                let mut new = null_mut();
                                assert_eq!(mdb_txn_begin(self.env, txn, flags, &mut new), 0);
                                self.txns.push(new);
                                0
                            }
                            Call::Commit => mdb_txn_commit(self.txns.pop().unwrap()),
                            Call::Abort => {
                                mdb_txn_abort(self.txns.pop().unwrap());
                                0
                            }
                            Call::OpenDb(db, name, flags) => {
                                let name = name.map_or(null(), |name| name.as_ptr());
                                mdb_dbi_open(txn, name, flags, &mut self.dbs[db])
                            }
                            Call::Drop(db, delete) => mdb_drop(txn, self.dbs[db], delete.into()),
                            Call::Describe(db) => {
                                let (mut stat, mut flags) = (std::mem::zeroed(), 0);
                                assert_eq!(mdb_dbi_flags(txn, self.dbs[db], &mut flags), 0);
                                let code = mdb_stat(txn, self.dbs[db], &mut stat);
                                answer.numbers = [stat.ms_entries, flags as usize];
                                code
                            }
                            Call::Get(db, ref key) => {
                                let mut value = val(&[]);
                                let code = mdb_get(txn, self.dbs[db], &mut val(key), &mut value);
                                answer.record.value = bytes(value);
                                code
                            }
                            Call::Put(db, ref record, flags)
                            | Call::CursorPut(db, ref record, flags) => {
                                let (key, value) = (&mut val(&record.key), &mut val(&record.value));
                                let code = match call {
                                    Call::Put(..) => mdb_put(txn, self.dbs[db], key, value, flags),
                                    _ => mdb_cursor_put(cursor(db), key, value, flags),
                                };
                                if code == 0 && flags & MDB_RESERVE != 0 {
                                    let reserved = value.mv_data.cast::<u8>();
                                    reserved.copy_from(record.value.as_ptr(), value.mv_size);
                                } else if code == MDB_KEYEXIST {
                                    answer.record.value = bytes(*value);
                                }
                                code
                            }
                            Call::Delete(db, ref key, ref value) => {
                                let mut value = value.as_deref().map(val);
                                let value = value.as_mut().map_or(null_mut(), std::ptr::from_mut);
                                mdb_del(txn, self.dbs[db], &mut val(key), value)
                            }
                            Call::Move(db, op, ref record) => {
                                let (mut key, mut value) = (val(&record.key), val(&record.value));
                                let code =
                                    mdb_cursor_get(cursor(db), &mut key, &mut value, op as _);
                                if code == 0 {
                                    let (key, value) = (bytes(key), bytes(value));
                                    answer.record = Record { key, value };
                                }
                                code
                            }
                            Call::Count(db) => mdb_cursor_count(cursor(db), &mut answer.numbers[0]),
                            Call::GetMultiple(db) => {
                                let mut op = MDB_GET_MULTIPLE;
                                loop {
                                    let (key, page) = (&mut val(&[]), &mut val(&[]));
                                    match mdb_cursor_get(cursor(db), key, page, op) {
                                        0 => answer.record.value.extend(bytes(*page)),
                                        code => break code,
                                    }
                                    op = MDB_NEXT_MULTIPLE;
                                }
                            }
                            Call::PutMultiple(db, ref record, count) => {
                                let mut values = [val(&record.value), val(&[])];
                                values[0].mv_size /= count;
                                values[1].mv_size = count;
                                let (key, array) = (&mut val(&record.key), values.as_mut_ptr());
                                let code = mdb_cursor_put(cursor(db), key, array, MDB_MULTIPLE);
                                answer.numbers[0] = values[1].mv_size;
                                code
                            }
                            Call::CursorDelete(db, flags) => mdb_cursor_del(cursor(db), flags),
                        };
                    }
                    answer
                }
            }
        }
    };
}

engine!(ours, aelmdb_sys);
engine!(theirs, lmdb_sys);
