#!/bin/sh
# Updates a shared counter while its pages are open. In a terminal it waits for you to look.
# shellcheck source=examples/demo-common.sh
. "$(dirname "$0")/../demo-common.sh"

pause() {
	[ -t 0 ] || return 0
	printf '%s, then press Enter. ' "$1"
	read -r _
}

step "Two nodes share a counter, and each serves a page on a free port."
start left v1/app.lua --set port=0
start right --set port=0
show call --node left counter.increment
agree counter.value 1 left right
show call --node right counter.increment
agree counter.value 2 left right
printed left right
pause "Open both pages and click"

step "Version 2 changes the open pages, and adds a way down."
show publish v2/app.lua --expect 2
show call --node right counter.decrement
printed left right
pause "Try the new look"
