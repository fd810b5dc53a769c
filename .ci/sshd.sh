# shellcheck shell=bash disable=SC2154 # $work is from trial.sh, and $home from the caller.
# For scripts that need OpenSSH's own server, on loopback. They run in $work, and write the file
# authorized_keys there.

# The server's package would start a system service, so its program is only unpacked if need be.
install_packages iproute2 libnss-wrapper libwrap0 openssh-client

find_server() {
    sshd=$(command -v sshd) && return
    apt-get download -qq openssh-server
    dpkg-deb --extract openssh-server_*.deb server
    sshd=$work/server/usr/sbin/sshd
}

# The server is not root, and has a user database of its own, so it needs nothing of the system's.
start_server() {
    local user uid=$EUID gid become=()
    gid=$(id -g)
    if ((EUID == 0)); then
        uid=65534 gid=65534 become=(setpriv --reuid 65534 --regid 65534 --clear-groups)
    fi
    for user in me 'DOM\name'; do
        printf '%s:x:%d:%d::%s:/bin/sh\n' "$user" "$uid" "$gid" "$home"
    done >passwd
    echo "me:x:$gid:" >group
    ssh-keygen -q -t ed25519 -N '' -f home/host
    port=$(free_port)
    echo "[127.0.0.1]:$port $(<home/host.pub)" >known_hosts
    cat >sshd_config <<END
ListenAddress 127.0.0.1:$port
HostKey $home/host
AuthorizedKeysFile $work/authorized_keys
AuthenticationMethods publickey
PermitOpen 127.0.0.1:$port
PidFile none
StrictModes no
SetEnv PATH=$work/bin:/usr/bin:/bin
END
    chown -R "$uid:$gid" home
    "${become[@]}" env LD_PRELOAD=libnss_wrapper.so NSS_WRAPPER_PASSWD="$work/passwd" \
        NSS_WRAPPER_GROUP="$work/group" "$sshd" -D -e -f sshd_config 2>sshd.log &
    eventually is_listening "$port"
}

# log_in_with KEY [SETTING...]: writes the client's configuration.
log_in_with() {
    printf '%s\n' "${@:2}" 'HostName 127.0.0.1' "Port $port" 'User me' "IdentityFile $work/$1" \
        'IdentitiesOnly yes' 'IdentityAgent none' 'BatchMode yes' "UserKnownHostsFile $work/known_hosts" \
        'KexAlgorithms curve25519-sha256' >ssh_config
}
