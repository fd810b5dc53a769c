//! One module for each promise of the crate.

mod bad_peers_end_in_an_error;
mod collisions_cost_only_a_retry;
mod follows_its_source;
mod keeps_the_eight_rules;
mod random_environments_converge;
mod requests_are_honoured;
mod support;
