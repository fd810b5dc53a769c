//! However a file is damaged, opening and checking it ends with an answer, and a file that passes
//! is safe to use. The input chooses a small sound file and the fields to change in it: see
//! `vendor/aelmdb-c/tests/whole_file_check/mutation.c`.

#![no_main]

#[link(name = "mutation", kind = "static")]
#[link(name = "engine", kind = "static")]
unsafe extern "C" {
    fn mutation_run(choices: *const u8, size: usize) -> std::ffi::c_int;
}

libfuzzer_sys::fuzz_target!(|choices: &[u8]| {
    // SAFETY: the function only reads the slice, and keeps no pointer to it.
    unsafe { mutation_run(choices.as_ptr(), choices.len()) };
});
