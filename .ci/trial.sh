# shellcheck shell=bash
# For scripts that try the command beside other programs. It is sourced in the checkout's root, and
# gives them a directory, $work, with the command as bin/aelmdb: $AELMDB, or a release build.

step() { printf '== %s (at %d s)\n' "$1" "$SECONDS"; }
fail() { echo "error: $1" >&2; exit 1; }

# eventually COMMAND...: repeats it until it succeeds. The limit only keeps a failure from hanging.
eventually() {
    local limit=$((SECONDS + 60))
    until "$@"; do
        ((SECONDS < limit)) || fail "gave up waiting for: $*"
        sleep 0.05
    done
}

# refused WORDS COMMAND...: it must exit with 2 and say WORDS.
refused() {
    local said status=0
    said=$("${@:2}" 2>&1) || status=$?
    [[ $status == 2 && $said == *"$1"* ]] || fail "no refusal with '$1' from ${*:2}: exit $status: $said"
}

# It lies below the ports that the system hands out by itself.
free_port() {
    local port
    while port=$((20000 + RANDOM % 10000)) && [[ $(ss -Hatun "sport = :$port") ]]; do :; done
    echo "$port"
}

is_listening() { [[ $(ss -Hltn "sport = :$1") ]]; }

# start_as USER COMMAND...: starts it as a background job, whose id is $server.
start_as() {
    setpriv --reuid "$1" --regid "$1" --clear-groups "${@:2}" >>server.log 2>&1 &
    # shellcheck disable=SC2034
    server=$!
}

# dump DIR: what Debian's LMDB reads there, less what says nothing of the records.
dump() { mdb_dump -a "$1" | grep -Ev '^(mapsize|maxreaders)='; }

# holds_same DIR DIR
holds_same() {
    local first second
    first=$(dump "$1" | cksum) && second=$(dump "$2" | cksum) && [[ $first == "$second" ]]
}

# stop PID...: ends background jobs.
stop() {
    kill "$@" 2>/dev/null || true
    wait "$@" 2>/dev/null || true
}

clean_up() {
    local running
    mapfile -t running < <(jobs -p)
    ((${#running[@]} == 0)) || stop "${running[@]}"
    rm -rf "$work"
}

# Other users must be able to reach the directory and to run the command.
umask 022
work=$(mktemp -d)
trap clean_up EXIT
chmod 755 "$work"
[[ ${AELMDB-} ]] || cargo build --quiet --release --package aelmdb-cli
install -D "$(command -v "${AELMDB:-${CARGO_TARGET_DIR:-target}/release/aelmdb}")" "$work/bin/aelmdb"
PATH=$work/bin:$PATH:/usr/sbin:/sbin
