//! Prints the directory whose `upstream/` and `patched/` hold the sources that the build assembled.

fn main() {
    println!("{}", env!("OUT_DIR"));
}
