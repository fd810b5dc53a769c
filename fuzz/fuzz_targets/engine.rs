//! Whatever is done to the engine, it answers as the model in `vendor/aelmdb-c/tests/model` does.

#![no_main]

#[link(name = "model", kind = "static")]
#[link(name = "engine", kind = "static")]
unsafe extern "C" {
    fn model_run_bytes(bytes: *const u8, size: usize);
}

/// These halve the time of a run. To see where a block came from, repeat a failure with
/// `ASAN_OPTIONS=malloc_context_size=30`.
#[unsafe(no_mangle)]
extern "C" fn __asan_default_options() -> *const std::ffi::c_char {
    c"detect_stack_use_after_return=0:malloc_context_size=0:quarantine_size_mb=8".as_ptr()
}

libfuzzer_sys::fuzz_target!(|choices: &[u8]| {
    // SAFETY: the model only reads the slice, and keeps no pointer to it.
    unsafe { model_run_bytes(choices.as_ptr(), choices.len()) }
});
