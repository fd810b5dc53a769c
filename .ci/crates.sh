# shellcheck shell=bash disable=SC2154
# For scripts that build programs outside the checkout. The first two use the directory $scratch.

# Prints the directory that holds the published source of crate $1, version $2.
published() {
    local project=$scratch/fetch-$1
    mkdir -p "$project"
    touch "$project/lib.rs"
    printf '%s\n' '[package]' 'name = "fetch"' 'edition = "2024"' '[lib]' 'path = "lib.rs"' \
        '[dependencies]' "$1 = \"=$2\"" >"$project/Cargo.toml"
    cargo metadata --quiet --format-version 1 --manifest-path "$project/Cargo.toml" |
        grep -o "\"manifest_path\":\"[^\"]*/$1-$2/Cargo.toml\"" |
        sed 's/^[^:]*:"//; s|/Cargo.toml"$||'
}

# Runs the command after $1, and fails unless exactly $1 tests pass.
expect_passes() {
    local expected=$1 passed
    shift
    "$@" | tee "$scratch/log"
    passed=$(awk '/^test result: ok/ { n += $4 } END { print n + 0 }' "$scratch/log")
    if [[ $passed != "$expected" ]]; then
        echo "expected $expected tests to pass, but $passed did" >&2
        return 1
    fi
    echo "$passed tests passed"
}

# snapshot CHECKOUT DIR: a repository of the working tree, so that uncommitted changes are checked too.
snapshot() {
    git init --quiet "$2"
    git --git-dir "$2/.git" --work-tree "$1" -C "$1" add --all
    git -C "$2" -c user.name=check -c user.email=check@localhost -c commit.gpgsign=false \
        commit --quiet --message 'Snapshot'
    git -C "$2" reset --quiet --hard
}
