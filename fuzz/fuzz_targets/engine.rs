//! Whatever is done to the engine, it answers as the model in `vendor/aelmdb-c/tests/model` does.

#![no_main]

#[link(name = "model", kind = "static")]
#[link(name = "engine", kind = "static")]
unsafe extern "C" {
    fn model_run_bytes(bytes: *const u8, size: usize);
}

libfuzzer_sys::fuzz_target!(|choices: &[u8]| {
    // SAFETY: the model only reads the slice, and keeps no pointer to it.
    unsafe { model_run_bytes(choices.as_ptr(), choices.len()) }
});
