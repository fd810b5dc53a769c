//! One module for each promise of the crate.

mod any_order_is_kept;
mod attached_followers_stay_exact;
mod bad_peers_end_in_an_error;
mod collisions_cost_only_a_retry;
mod copies_by_path;
mod follows_its_source;
mod history;
mod keeps_the_eight_rules;
#[cfg(unix)]
mod leaves_our_own_locks_held;
mod pairs_never_wait_to_flush;
mod pulls_and_pushes_over_tcp;
mod random_environments_converge;
mod requests_are_honoured;
mod scans_are_explained;
mod support;
