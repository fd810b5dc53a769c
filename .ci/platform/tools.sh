# shellcheck shell=bash
# The compilers and emulators of .ci/platforms. Debian's packages are installed; the rest is
# unpacked under $cache.
# shellcheck disable=SC2154

# rustup's targets are not to be had everywhere, so this is Debian's newer Rust with the
# standard libraries of other architectures. It has apt's lists to itself.
unpack_rust() {
    local deb runtime apt=$cache/apt
    local options=(-qq -o "Dir::State::Lists=$apt/lists" -o "Dir::Cache=$apt/cache"
        -o 'APT::Architectures=amd64,arm64,i386' -o "APT::Sandbox::User=$(id -un)")
    [ ! -d "$cache/rust" ] || return 0
    rm -rf "$apt"
    mkdir -p "$apt"/{lists/partial,cache}
    apt-get "${options[@]}" update
    runtime=$(apt-cache "${options[@]}" depends --recurse --important rustc-web:amd64 |
        grep -E '^(libstd-rust-web-[0-9.]+|libllvm[0-9]+)$')
    # shellcheck disable=SC2086
    (cd "$apt" && apt-get "${options[@]}" download rustc-web rust-web-src $runtime \
        libstd-rust-web-dev{,:arm64,:i386})
    for deb in "$apt"/*.deb; do
        dpkg -x "$deb" "$apt/rust"
    done
    mv "$apt/rust" "$cache/rust"
    rm -rf "$apt"
}

# cross_cargo COMMAND TARGET ARGUMENT...: Cargo with that Rust, in a build that is cheap to make.
cross_cargo() {
    local usr=$cache/rust/usr
    install_packages libedit2 libxml2 libz3-4
    unpack_rust
    RUSTC=$usr/bin/rustc RUSTDOC=$usr/bin/rustdoc RUSTC_BOOTSTRAP=1 CARGO_TARGET_DIR=$cache/target \
        LD_LIBRARY_PATH=$usr/lib/x86_64-linux-gnu:$usr/lib TARGET_CFLAGS="-O1 ${TARGET_CFLAGS-}" \
        cargo "$1" --target "$2" --locked --profile dev --config profile.dev.debug=false \
        --config 'profile.dev.package."*".opt-level=0' "${@:3}"
}

# Zig carries the C headers of macOS.
install_zig() {
    [ ! -d "$cache/zig" ] || return 0
    python3 -m pip --version >/dev/null 2>&1 || install_packages python3-pip
    python3 -m pip install --quiet --target "$cache/zig" ziglang==0.17.1
}

set_up_wine() {
    install_packages gcc-mingw-w64-x86-64-win32 wine wine64
    export WINEPREFIX=$cache/wine WINEDEBUG=-all
    local library=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
    [ -d "$WINEPREFIX" ] || wineboot --init
    [ -e "$library" ] ||
        x86_64-w64-mingw32-gcc -shared "$repo/.ci/platform/process_prng.c" -ladvapi32 -o "$library"
    # An idle server exits, and a program that starts just then fails.
    wineserver --wait
    wineserver --persistent
    trap 'wineserver --kill' EXIT
}
