#!/bin/sh
# Updates three nodes, each of which keeps its random number.
# shellcheck source=examples/demo-common.sh
. "$(dirname "$0")/../demo-common.sh"

step "Each node draws a number. Only the first is given the file."
start a v1/app.lua
start b
start c
show call --all random.get

step "Version 2 replaces the code, and the numbers stay."
show publish v2/app.lua --expect 3
show call --all random.get
printed a b c
stop a b c

step "The same in LuAT's style, where running a higher version is what publishes it."
start d luat-style/v1/dice.lua
start e luat-style/v2/dice.lua
await "d to update" grep -q "version 2" "$scratch/d.out"
printed d e
