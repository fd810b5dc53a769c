//! Either end of a mirror.

use std::ffi::{c_char, c_int, c_uint, c_void};
use std::io::{Read, Write};
use std::time::Duration;

use aelmdb::Environment;
use aelmdb_mirror::{Request, Role, Session, Summary};
use aelmdb_sys::{MDB_NOTFOUND, MDB_env};

use crate::arguments::{database_name, environment, known_flags, output, required};
use crate::callbacks::{Callback, ReadFn, ReportFn, WriteFn};
use crate::descriptor::Descriptor;
use crate::failure::{CLOSED, Failure, REFUSED, Result, boundary};

const SOURCE: c_uint = 0x1;
const DESTINATION: c_uint = 0x2;

/// The other flags, with their places in a request.
fn options(request: &mut Request) -> [(c_uint, &mut bool); 6] {
    [
        (0x4, &mut request.overwrite),
        (0x8, &mut request.follow),
        (0x10, &mut request.dry_run),
        (0x20, &mut request.verify),
        (0x40, &mut request.plain),
        (0x80, &mut request.if_unchanged),
    ]
}

type Streams = (Box<dyn Read>, Box<dyn Write + Send>);

/// `MDB_mirror`.
enum End {
    Preparing(Request, Option<Streams>),
    Talking(Box<Session<'static>>),
    Failed,
}

/// `MDB_mirror_summary`.
type Counts = [u64; 6];

impl End {
    fn preparing(&mut self) -> Result<(&mut Request, &mut Option<Streams>)> {
        match self {
            End::Preparing(request, streams) => Ok((request, streams)),
            _ => Err(Failure::misuse(
                "the mirror has started or accepted already",
            )),
        }
    }

    fn connect(
        &mut self,
        greet: impl FnOnce(Request, Streams) -> Result<Session<'static>>,
    ) -> Result<()> {
        let (request, streams) = self.preparing()?;
        let no_streams =
            || Failure::misuse("call mdb_mirror_set_fds or mdb_mirror_set_callbacks first");
        let (request, streams) = (request.clone(), streams.take().ok_or_else(no_streams)?);
        *self = End::Failed;
        *self = End::Talking(greet(request, streams)?.into());
        Ok(())
    }

    fn session(&mut self, role: Role) -> Result<&mut Session<'static>> {
        match self {
            End::Talking(session) if session.role() == role => Ok(session),
            End::Talking(_) => Err(Failure::misuse("the call is for the other end of a mirror")),
            End::Preparing(..) => Err(Failure::misuse(
                "call mdb_mirror_start or mdb_mirror_accept first",
            )),
            End::Failed => Err(Failure::new(CLOSED, "the greeting has failed")),
        }
    }
}

fn accept(ours: Request, (input, output): Streams) -> Result<Session<'static>> {
    let mut session = Session::serve(input, output)?;
    if session.role() != ours.role {
        let reason = match ours.role {
            Role::Source => "both ends want to be the source",
            Role::Destination => "both ends want to be the destination",
        };
        session.refuse(reason);
        return Err(Failure::new(REFUSED, reason));
    }
    if ours.overwrite {
        session.allow_overwrite();
    }
    Ok(session)
}

/// Rust never frees its 48 bytes for the main thread, and points only into their middle. Without
/// this pointer to their start, valgrind would report them in the caller's program.
fn keep_main_thread_reachable() {
    #[cfg(target_os = "linux")]
    {
        static MAIN: std::sync::OnceLock<std::thread::Thread> = std::sync::OnceLock::new();
        // SAFETY: the call takes no argument and can't fail.
        if unsafe { libc::syscall(libc::SYS_gettid) } as u32 == std::process::id() {
            MAIN.get_or_init(std::thread::current);
        }
    }
}

/// One run on an environment.
///
/// # Safety
/// The header's contract.
unsafe fn run(
    (mirror, role): (Option<&mut End>, Role),
    env: *mut MDB_env,
    summary: *mut Counts,
    work: impl FnOnce(&mut Session<'static>, &Environment) -> aelmdb_mirror::Result<Summary>,
) -> Result<()> {
    let session = required(mirror, "mirror")?.session(role)?;
    keep_main_thread_reachable();
    // SAFETY: the caller's promise.
    unsafe {
        let run = work(session, &environment(env)?)?;
        if !summary.is_null() {
            summary.write([
                run.added,
                run.removed,
                run.changed,
                run.databases,
                run.bytes_sent,
                run.bytes_received,
            ]);
        }
    }
    Ok(())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_mirror_create(flags: c_uint, mirror: *mut Box<End>) -> c_int {
    boundary(|| {
        let (out, mut known) = (output(mirror, "mirror")?, SOURCE | DESTINATION);
        let mut request = Request::new(match flags & known {
            SOURCE => Role::Source,
            DESTINATION => Role::Destination,
            _ => {
                return Err(Failure::misuse(
                    "give one of MDB_MIRROR_SOURCE and MDB_MIRROR_DESTINATION",
                ));
            }
        });
        for (flag, option) in options(&mut request) {
            *option = flags & flag != 0;
            known |= flag;
        }
        known_flags(flags, known)?;
        // SAFETY: the header's contract.
        unsafe { out.write(Box::new(End::Preparing(request, None))) };
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn mdb_mirror_close(_mirror: Option<Box<End>>) {}

#[unsafe(no_mangle)]
extern "C" fn mdb_mirror_set_fds(
    mirror: Option<&mut End>,
    input: c_int,
    output: c_int,
    timeout_ms: c_uint,
) -> c_int {
    boundary(|| {
        let (_, streams) = required(mirror, "mirror")?.preparing()?;
        if input < 0 || output < 0 {
            return Err(Failure::new(libc::EBADF, "a file descriptor is negative"));
        }
        let timeout = (timeout_ms > 0).then(|| Duration::from_millis(timeout_ms.into()));
        let stream = |fd| Box::new(Descriptor { fd, timeout });
        *streams = Some((stream(input), stream(output)));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_mirror_set_callbacks(
    mirror: Option<&mut End>,
    input: Option<ReadFn>,
    output: Option<WriteFn>,
    context: *mut c_void,
) -> c_int {
    boundary(|| {
        let (_, streams) = required(mirror, "mirror")?.preparing()?;
        let input = Box::new(Callback(required(input, "input")?, context));
        let output = Box::new(Callback(required(output, "output")?, context));
        *streams = Some((input, output));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_mirror_add_database(
    mirror: Option<&mut End>,
    name: *const c_char,
) -> c_int {
    boundary(|| {
        let (request, _) = required(mirror, "mirror")?.preparing()?;
        // SAFETY: the header's contract.
        let name = unsafe { database_name(name) };
        request.databases.push(name.map(Vec::from));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn mdb_mirror_set_max_delete(mirror: Option<&mut End>, records: u64) -> c_int {
    boundary(|| {
        required(mirror, "mirror")?.preparing()?.0.max_delete = Some(records);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn mdb_mirror_start(mirror: Option<&mut End>) -> c_int {
    let start = |request, (input, output)| Ok(Session::start(input, output, request)?);
    boundary(|| required(mirror, "mirror")?.connect(start))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_mirror_accept(mirror: Option<&mut End>, flags: *mut c_uint) -> c_int {
    boundary(|| {
        let end = required(mirror, "mirror")?;
        let (ours, _) = end.preparing()?;
        let (role, mut allowed) = (ours.role, Request::new(ours.role));
        allowed.overwrite = ours.overwrite && role == Role::Destination;
        if *ours != allowed {
            return Err(Failure::misuse(
                "the options are for the end that starts to choose",
            ));
        }
        end.connect(accept)?;
        let mut asked = if role == Role::Source {
            SOURCE
        } else {
            DESTINATION
        };
        for (flag, is_on) in options(&mut end.session(role)?.request().clone()) {
            asked |= if *is_on { flag } else { 0 };
        }
        if !flags.is_null() {
            // SAFETY: the header's contract.
            unsafe { flags.write(asked) };
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_mirror_send(
    mirror: Option<&mut End>,
    env: *mut MDB_env,
    summary: *mut Counts,
) -> c_int {
    // SAFETY: the header's contract.
    boundary(|| unsafe { run((mirror, Role::Source), env, summary, Session::send) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_mirror_await_commit(
    mirror: Option<&mut End>,
    env: *mut MDB_env,
    timeout_ms: c_uint,
) -> c_int {
    boundary(|| {
        let session = required(mirror, "mirror")?.session(Role::Source)?;
        // SAFETY: the header's contract.
        let env = unsafe { environment(env) }?;
        match session.await_commit(&env, Duration::from_millis(timeout_ms.into()))? {
            true => Ok(()),
            false => Err(Failure::new(MDB_NOTFOUND, "there is no new commit")),
        }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_mirror_receive(
    mirror: Option<&mut End>,
    env: *mut MDB_env,
    summary: *mut Counts,
) -> c_int {
    // SAFETY: the header's contract.
    boundary(|| unsafe { run((mirror, Role::Destination), env, summary, Session::receive) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_mirror_compare(
    mirror: Option<&mut End>,
    env: *mut MDB_env,
    report: Option<ReportFn>,
    context: *mut c_void,
    summary: *mut Counts,
) -> c_int {
    // SAFETY: the header's contract.
    boundary(|| unsafe {
        let listener = Callback(required(report, "report")?, context);
        run((mirror, Role::Destination), env, summary, |session, env| {
            session.compare(env, |difference| listener.report(difference))
        })
    })
}
