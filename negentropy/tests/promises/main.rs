//! The promises of `aelmdb-negentropy`, one to a module. Tests marked `#[ignore]` are the long tier.

mod finds_needs_with_little_reading;
mod keeps_to_its_options;
mod lean_is_exact;
mod lean_is_short;
mod reads_aelmdb_faithfully;
mod reconciles_beside_a_writer;
mod refuses_bad_messages;
mod reproduces_the_paper;
mod runs_on_any_storage;
mod speaks_like_the_published_crate;
mod splits_at_pages;
mod streams_every_difference;
mod support;
