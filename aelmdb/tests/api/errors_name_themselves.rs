use aelmdb::Error;

#[test]
fn debug_shows_the_name_in_the_source() {
    let errors = [
        Error::MapFull,
        Error::ALREADY_OPEN,
        Error::MAP_IN_USE,
        Error::WOULD_DEADLOCK,
        Error::NEEDS_NO_TLS,
        Error::Other(2),
    ];
    assert_eq!(
        format!("{errors:?}"),
        "[MapFull, ALREADY_OPEN, MAP_IN_USE, WOULD_DEADLOCK, NEEDS_NO_TLS, Other(2)]"
    );
}

#[test]
fn the_engines_errno_values_read_alike_on_every_system() {
    assert_eq!(Error::Other(libc::EINVAL).to_string(), "Invalid argument");
    assert_eq!(
        Error::Other(libc::ENOSPC).to_string(),
        "No space left on device"
    );
}
