#!/bin/sh
# Changes the format of a vector clock while one node is cut off and goes on adding.
# shellcheck source=examples/demo-common.sh
. "$(dirname "$0")/../demo-common.sh"

step "Three nodes share a total."
start a v1/app.lua
start b
start c
show call --node a causal.add 1
agree causal.total 1 a b c

step "Loopback has no cable to pull, so the two sides take turns. First c is alone, on version 1."
stop a b
show call --node c causal.add 10
show call --node c causal.clock
stop c

step "Meanwhile a and b update, and add too."
start a
start b
show publish v2/app.lua --expect 2
show call --node a causal.add 100
show call --node b causal.add 1000
show call --node b causal.clock

step "When c is back, it updates, and the others translate the clock in its old message."
start c
agree causal.total 1111 a b c
