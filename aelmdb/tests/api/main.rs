//! The crate's promises, one to a module. They share a binary because each binary costs a link.

mod agrees_with_a_btree_map;
mod cooperates_with_other_processes;
mod cursors_are_sound;
mod digests_are_siphash;
mod environments_are_sound;
mod errors_name_themselves;
mod flushers_report_and_end;
mod forks_release_nothing;
mod grows_and_backs_up;
mod grows_in_place;
mod handles_are_checked;
mod interrupts_stop_all_work;
mod links_beside_heed;
mod lock_files_are_shared;
mod processes;
mod programs_inherit_no_file;
mod reserves_by_default;
mod schemas_are_enforced;
mod spills_change_no_outcome;
mod stops_end_a_whole_job;
mod support;
mod survives_random_misuse;
mod whole_environments_are_reached;
mod whole_files_are_checked;
mod wrappers_can_implement_the_traits;
mod writes_are_checked;
