//! The versions of heed, which differ in their types' parameters.

macro_rules! implement {
    (
        $heed:ident, Database<$($lifetime:lifetime,)? KC, DC, $($order:ident),*>, Env<$($tls:ident)?>,
        |$env:pat_param, $txn:ident| $pass_txn:expr
    ) => {
        const _: () = {
            use std::io;

            use aelmdb_sys::{MDB_dbi, MDB_env, MDB_txn};
            use $heed::{Database, Env, Error, MdbError, RoTxn, RwTxn};

            use crate::probe::reveal;
            use crate::sealed::{self, Fault, Version};

            fn error(fault: Fault) -> Error {
                match fault {
                    // heed would take a code of our own for the operating system's.
                    Fault::Engine(ours @ aelmdb::Error::Other(..0)) => Error::Io(io::Error::other(ours)),
                    Fault::Engine(error) => MdbError::from_err_code(error.to_err_code()).into(),
                    Fault::NoCounts => Error::Io(io::Error::new(
                        io::ErrorKind::Unsupported,
                        "the database keeps no counts; call keep_counts first",
                    )),
                    Fault::Encoding(error) => Error::Encoding(error),
                    Fault::Decoding(error) => Error::Decoding(error),
                }
            }

            impl<$($lifetime,)? KC, DC, $($order),*> Version for Database<$($lifetime,)? KC, DC, $($order),*> {
                type RoTxn<'env> = RoTxn<'env>;
                type RwTxn<'env> = RwTxn<'env>;
                type Error = Error;

                fn error(fault: Fault) -> Error {
                    error(fault)
                }
            }

            impl<$($lifetime,)? KC, DC, $($order),*> sealed::Database for Database<$($lifetime,)? KC, DC, $($order),*> {
                type Key = KC;
                type Data = DC;

                fn raw(&self, txn: &RoTxn<'_>) -> (*mut MDB_txn, MDB_dbi) {
                    reveal(|| drop(self.stat(txn)))
                }

                fn raw_to_write(&self, txn: &mut RwTxn<'_>) -> (*mut MDB_txn, MDB_dbi) {
                    self.raw(txn)
                }
            }

            impl<$($tls)?> Version for Env<$($tls)?> {
                type RoTxn<'env> = RoTxn<'env>;
                type RwTxn<'env> = RwTxn<'env>;
                type Error = Error;

                fn error(fault: Fault) -> Error {
                    error(fault)
                }
            }

            impl<$($tls: 'static)?> sealed::Env for Env<$($tls)?> {
                fn raw(&self) -> *mut MDB_env {
                    reveal(|| drop(self.get_flags())).0
                }

                fn raw_txn(&self, $txn: &RoTxn<'_>) -> *mut MDB_txn {
                    let $env = self;
                    reveal(|| _ = $pass_txn).0
                }
            }

            impl<$($lifetime,)? KC, DC, $($order),*> crate::DatabaseExt for Database<$($lifetime,)? KC, DC, $($order),*> {}
            impl<$($tls: 'static)?> crate::EnvExt for Env<$($tls)?> {}
        };
    };
}

#[cfg(feature = "heed-0-20")]
implement!(heed_0_20, Database<KC, DC, C>, Env<>, |env, txn| env.open_database::<(), ()>(txn, None));
#[cfg(feature = "heed-0-22")]
implement!(heed, Database<KC, DC, C, CDUP>, Env<T>, |env, txn| env.open_database::<(), ()>(txn, None));
#[cfg(feature = "heed-0-23")]
implement!(
    heed_0_23,
    Database<'t, KC, DC, C, CDUP>,
    Env<T>,
    |_, txn| txn.id()
);
