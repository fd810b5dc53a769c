# shellcheck shell=bash

# install_packages PACKAGE...: those of Debian's packages that are missing.
install_packages() {
    local package missing=() sudo=()
    for package; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || sudo=(sudo)
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}"
}

# install_service SERVICE PACKAGE...: Debian would start the service, now and at every boot.
install_service() (
    local policy=/usr/sbin/policy-rc.d
    if dpkg-query -W -f '${Status}' "$2" 2>/dev/null | grep -q 'ok installed'; then
        install_packages "${@:2}"
        return
    fi
    if [[ ! -e $policy ]]; then
        trap 'rm "$policy"' EXIT
        printf '#!/bin/sh\nexit 101\n' >"$policy"
        chmod +x "$policy"
    fi
    install_packages "${@:2}"
    update-rc.d -f "$1" remove
    rm -f "/etc/systemd/system/multi-user.target.wants/$1.service"
)
