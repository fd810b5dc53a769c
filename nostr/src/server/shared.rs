//! What all connections share.

use aelmdb::Stop;

use super::archive::Archive;
use super::options::ServerOptions;

pub struct Shared {
    pub archive: Archive,
    pub options: ServerOptions,
    pub stop: Stop,
}
