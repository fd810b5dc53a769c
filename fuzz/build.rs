//! For the `engine` and `check` targets: compiles the C engine, instrumented for coverage, and the
//! C tests that drive it.

#[cfg(not(feature = "engine"))]
fn main() {}

#[cfg(feature = "engine")]
fn main() -> std::io::Result<()> {
    use std::path::Path;
    use std::{env, fs};

    let engine = env::var("DEP_AELMDB_INCLUDE").expect("aelmdb-src names its sources");
    let engine = Path::new(&engine);
    let tests = Path::new("../vendor/aelmdb-c/tests");
    println!("cargo::rerun-if-changed={}", tests.display());
    println!("cargo::rerun-if-changed={}", engine.display());

    let mut common = cc::Build::new();
    common
        .compiler("clang")
        .includes([engine, tests])
        .opt_level(1)
        .debug(true)
        .warnings(false)
        // A dirty list so small that short inputs make it spill.
        .define("MDB_IDL_LOGN", "6");
    if env::var("CARGO_CFG_SANITIZE").is_ok_and(|names| names.contains("address")) {
        common.flag("-fsanitize=address");
    }

    let mut model = common.clone();
    for entry in fs::read_dir(tests.join("model"))? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "c") {
            model.file(path);
        }
    }
    model
        .define("MODEL_FUZZED", None)
        .files(["check", "digest", "scratch"].map(|name| tests.join(format!("support/{name}.c"))))
        .compile("model");

    let mutation = [
        "anatomy",
        "damages",
        "mutation",
        "specimen",
        "untrusted",
        "use",
    ];
    common
        .clone()
        .files(mutation.map(|name| tests.join(format!("whole_file_check/{name}.c"))))
        .files(["check", "image", "scratch"].map(|name| tests.join(format!("support/{name}.c"))))
        .compile("mutation");

    if env::var_os("CARGO_CFG_FUZZING").is_some() {
        common.flag("-fsanitize-coverage=inline-8bit-counters,pc-table");
    }
    common
        .files(["mdb.c", "midl.c"].map(|name| engine.join(name)))
        .compile("engine");
    Ok(())
}
