//! Drives the `aelmdb` binary as its users do. Each module is named for the promise that it keeps.

#![cfg(unix)]

mod applications_come_to_no_harm;
mod attached_followers_scan_once;
mod backups_go_back_in_time;
mod bad_input_changes_nothing;
mod bad_peers_end_in_an_error;
mod bulk_copies_write_each_page_once;
mod busy_writers_give_no_wrong_copy;
mod check_vets_any_file;
#[cfg(target_os = "linux")]
mod containers_change_nothing;
mod copies_can_take_over;
mod damage_is_named_or_mended;
mod every_input_form_gives_the_same_store;
mod exports_import_again;
mod files_are_inspected_safely;
mod forced_commands_serve_what_was_asked;
mod guards_keep_the_mirror;
mod interrupted_syncs_finish;
mod long_keys_are_like_any_others;
mod manners_are_kept;
mod manual_examples_run;
mod mirrors_are_exact;
mod mirrors_survive_trouble;
#[cfg(feature = "nostr")]
mod nostr;
mod nothing_keeps_the_real_event_out;
mod operators_can_watch;
mod other_formats_are_named;
mod real_exports_are_read;
mod release_1_is_still_understood;
mod remote_paths_reach_their_host;
mod signals_leave_nothing_behind;
mod stores_converge;
mod support;
