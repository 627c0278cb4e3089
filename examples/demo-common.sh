# shellcheck shell=sh
# What the demo scripts share. Their nodes run on loopback, from a temporary home that is removed at the end.
# They use LUAT_BINARY if it is set, and otherwise build luat-go from this checkout.
set -eu

scratch=$(mktemp -d)
unset LUAT_TOKEN LUAT_RELAY
export LUAT_HOME="$scratch/home"

clean_up() {
	for file in "$scratch"/*.pid; do
		[ ! -f "$file" ] || kill "$(cat "$file")" 2>/dev/null || true
	done
	wait
	rm -rf "$scratch"
}
trap clean_up EXIT
trap 'exit 130' HUP INT PIPE TERM

binary=${LUAT_BINARY:-$scratch/luat-go}
case $binary in /*) ;; */*) binary=$PWD/$binary ;; esac
cd "$(dirname "$0")"
[ -n "${LUAT_BINARY:-}" ] || go build -o "$binary" github.com/luat-go/luat-go/cmd/luat-go

step() {
	printf '\n# %s\n' "$*"
}

# show ARG...: prints a luat-go command, and runs it.
show() {
	echo "\$ luat-go $*"
	"$binary" "$@" --no-mdns
}

# await WHAT COMMAND...: repeats a command until it succeeds, and gives up after a minute.
await() {
	what=$1 deadline=$(($(date +%s) + 60))
	shift
	until "$@"; do
		if [ "$(date +%s)" -gt "$deadline" ]; then
			echo "gave up waiting for $what; the nodes said:" >&2
			tail "$scratch"/*.log >&2
			exit 1
		fi
		sleep 0.1
	done
}

# start NAME ARG...: runs a node in the background, and returns when its app runs.
start() {
	node=$1
	shift
	echo "\$ luat-go run --name $node${*:+ $*} &"
	: >"$scratch/$node.log"
	"$binary" run --no-mdns --listen 127.0.0.1:0 --name "$node" "$@" >>"$scratch/$node.out" 2>>"$scratch/$node.log" &
	echo $! >"$scratch/$node.pid"
	await "$node to start" grep -qw running "$scratch/$node.log"
}

# stop NAME...: stops nodes cleanly.
stop() {
	for node; do
		echo "(stop $node)"
		pid=$(cat "$scratch/$node.pid")
		rm "$scratch/$node.pid"
		kill "$pid"
		wait "$pid"
	done
}

# printed NAME...: shows what the app has printed on each node.
printed() {
	for node; do
		sed "s/^/$node: /" "$scratch/$node.out"
	done
}

answers() {
	[ "$("$binary" call --no-mdns --node "$1" "$2" 2>/dev/null)" = "$3" ]
}

# agree EXPORT.METHOD ANSWER NAME...: waits until each node gives that answer, and shows it.
agree() {
	method=$1 answer=$2
	shift 2
	for node; do
		await "$method to give $answer on $node" answers "$node" "$method" "$answer"
	done
	show call --all "$method"
}
