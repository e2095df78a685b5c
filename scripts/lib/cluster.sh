# shellcheck shell=bash disable=SC2154 # The script that sources this file sets $directory.
# A throwaway cluster on loopback, and other children, with their files in $directory. Needs setup.sh.

children=()
nodes=()

clean_up() {
    trap '' INT TERM HUP
    if ((${#children[@]} > 0)); then
        # None of them holds anything worth a graceful stop.
        { kill -KILL "${children[@]}" || true; wait; } 2>/dev/null
    fi
    rm -rf "$directory"
    say "Stopped the proxy and the cluster, and removed their files."
}

is_taken() {
    grep -qsE "^ *[0-9]+: [0-9A-F]+:$(printf %04X "$1") " /proc/net/tcp /proc/net/tcp6
}

# The first port from $1 that is free, along with the port that a node's cluster bus would take.
free_port() {
    local port=$1
    while is_taken "$port" || is_taken $((port + 10000)); do
        port=$((port + 1))
    done
    echo "$port"
}

# start NAME COMMAND...
start() {
    "${@:2}" >"$directory/$1.log" 2>&1 &
    children+=($!)
}

# await NAME PATTERN PORT COMMAND...: until the command's reply matches; NAME's log if it never does.
await() {
    local deadline=$((SECONDS + 60)) child
    until [[ $(redis-cli -p "${@:3}" 2>&1) =~ $2 ]]; do
        for child in "${children[@]}"; do
            kill -0 "$child" 2>/dev/null || deadline=0
        done
        if ((SECONDS >= deadline)); then
            tail -n 20 "$directory/$1.log" >&2
            die "$1 did not become ready"
        fi
        sleep 0.1
    done
}

start_cluster() {
    local port=7000 node
    while ((${#nodes[@]} < 6)); do
        port=$(free_port "$port")
        mkdir "$directory/$port"
        start "node-$port" redis-server --bind 127.0.0.1 --port "$port" --dir "$directory/$port" \
            --cluster-enabled yes --cluster-node-timeout 3000 --save '' \
            --repl-diskless-sync-delay 0
        await "node-$port" '^PONG' "$port" PING
        nodes+=("127.0.0.1:$port")
        port=$((port + 1))
    done
    redis-cli --cluster create "${nodes[@]}" --cluster-replicas 1 --cluster-yes \
        >"$directory/create.log" 2>&1 || die "$(cat "$directory/create.log")"
    for node in "${nodes[@]}"; do
        await "node-${node#*:}" cluster_state:ok "${node#*:}" CLUSTER INFO
    done
}
