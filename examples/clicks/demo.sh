#!/bin/sh
# Takes two nodes through a migration and back, and loses no click.
# shellcheck source=examples/demo-common.sh
. "$(dirname "$0")/../demo-common.sh"

step "Two nodes count clicks. Only the first is given the file."
start laptop app.lua
start pi
show call --node pi clicks.add 5

step "Version 2 moves the count to a button of its own."
show publish v2/app.lua --expect 2
show call --node pi clicks.add 2 doorbell
show call --node pi clicks.buttons

step "A rollback runs the migration backwards."
show rollback
show call --node pi clicks.get
