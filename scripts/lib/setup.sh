# shellcheck shell=bash disable=SC2034 # The scripts that source this file use the lists.
# The Debian, Ubuntu, npm and conda-forge packages that the project needs, and how to install them.
#
# PACKAGE:COMMAND is also satisfied by that command being on PATH, wherever it came from.

BUILD_PACKAGES=(gcc:cc make:make libc6-dev pkg-config:pkg-config libevent-dev libhiredis-dev
    libinih-dev libssl-dev)
DEMO_PACKAGES=("${BUILD_PACKAGES[@]}" redis-server:redis-server redis-tools:redis-cli)
TEST_PACKAGES=("${DEMO_PACKAGES[@]}" check openssl:openssl util-linux:setpriv ca-certificates
    python3-pytest python3-pytest-xdist python3-redis
    python3-celery python3-rq python3-django-redis ruby-sidekiq php-cli php-redis
    python3-channels-redis python3-django-cacheops
    php-illuminate-cache php-illuminate-container php-illuminate-redis
    php-illuminate-bus php-illuminate-events php-illuminate-queue
    nodejs:node npm:npm prometheus:promtool)
LINT_PACKAGES=("${BUILD_PACKAGES[@]}" check clang-format:clang-format clang-tidy:clang-tidy
    shellcheck:shellcheck flake8:flake8 mypy:mypy)
FUZZ_PACKAGES=("${BUILD_PACKAGES[@]}" clang:clang libclang-rt-dev)

# Servers that are newer than Debian's. Each package's program has its name.
declare -gA CONDA_SERVERS=([redis-8]=redis-server=8.8 [valkey-9]=valkey-server=9.1)

# Packages that are wanted for their programs, but bring a service of the same name.
SERVICE_PACKAGES=(redis-server prometheus)

say() {
    printf '==> %s\n' "$*" >&2
}

die() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
    exit 1
}

is_present() {
    if [[ $1 == *:* ]] && type -P "${1#*:}" >/dev/null; then
        return 0
    fi
    dpkg-query --show --showformat '${db:Status-Status}\n' "${1%:*}" 2>/dev/null |
        grep -x installed >/dev/null
}

# Runs as root, in a shell of its own.
install_without_services() {
    local policy=/usr/sbin/policy-rc.d package
    if [[ ! -e $policy ]]; then
        trap 'rm -f /usr/sbin/policy-rc.d' EXIT
        printf '#!/bin/sh\nexit 101\n' >"$policy"
        chmod 755 "$policy"
    fi
    export DEBIAN_FRONTEND=noninteractive
    # One broken source fails the update, though the others may have all that is needed.
    apt-get -qq update || true
    apt-get -q -y -o DPkg::Lock::Timeout=300 install --no-install-recommends "$@"
    for package in "${SERVICE_PACKAGES[@]}"; do
        if [[ " $* " == *" $package "* && -d /run/systemd/system ]]; then
            systemctl --quiet disable "$package"
        fi
    done
}

# Installs those of the packages that are missing. Without apt, it lists them and carries on.
require_packages() {
    local entry missing=() sudo=()
    for entry in "$@"; do
        if [[ " ${missing[*]} " != *" ${entry%:*} "* ]] && ! is_present "$entry"; then
            missing+=("${entry%:*}")
        fi
    done
    if ((${#missing[@]} == 0)); then
        return
    fi
    if ! command -v apt-get >/dev/null; then
        say "This is not Debian or Ubuntu. Install your system's equivalents of: ${missing[*]}"
        return
    fi
    if ((EUID != 0)); then
        command -v sudo >/dev/null ||
            die "there is no sudo here. As root, run: apt-get install ${missing[*]}"
        sudo=(sudo)
    fi
    say "Installing, with no service started: ${missing[*]}"
    # shellcheck disable=SC2016 # The inner shell expands these.
    "${sudo[@]}" bash -ec 'source "$0"; install_without_services "$@"' "${BASH_SOURCE[0]}" \
        "${missing[@]}" || die "could not install: ${missing[*]}"
}

# Installs the Node.js clients that the tests run, unless the installed ones match the lock file.
require_node_packages() {
    local folder=tests/e2e/clients
    local installed=$folder/node_modules/installed-lock.json
    if cmp -s "$folder/package-lock.json" "$installed"; then
        return
    fi
    say "Installing the npm packages of $folder"
    (cd "$folder" && npm ci --ignore-scripts --no-audit --no-fund) ||
        die "could not install the npm packages of $folder"
    cp "$folder/package-lock.json" "$installed"
}

# Prints the path of a server's program. It takes such a path, or a name in CONDA_SERVERS, which it
# installs under build/ unless it is there.
require_server() {
    if [[ $1 == */* ]]; then
        [[ -f $1 && -x $1 ]] || die "$1 is not a program"
        realpath --no-symlinks "$1"
        return
    fi
    local package=${CONDA_SERVERS[${1:-none}]:-}
    [[ -n $package ]] || die "a server is a program's path, or one of: ${!CONDA_SERVERS[*]}"
    local prefix=$PWD/build/servers/${package/=/-}
    if [[ ! -e $prefix/installed ]]; then
        command -v micromamba >/dev/null || die "$1 comes from conda-forge, which needs micromamba.
It is one static program: take it from the releases of the mamba-org/micromamba-releases project,
or from conda-forge's micromamba package, and put it on PATH. Or give the path of your own server."
        say "Installing $package from conda-forge in $prefix"
        rm -rf "$prefix"
        micromamba create --yes --quiet --root-prefix "$PWD/build/servers/cache" --prefix "$prefix" \
            --override-channels --channel conda-forge "$package" >&2 ||
            die "could not install $package"
        touch "$prefix/installed"
    fi
    printf '%s\n' "$prefix/bin/${package%=*}"
}
