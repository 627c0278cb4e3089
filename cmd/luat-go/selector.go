package main

import "github.com/urfave/cli/v3"

// nodeFlag is --node, which may be repeated. usage should have `SELECTOR` in it.
func nodeFlag(usage string) cli.Flag {
	return &cli.StringSliceFlag{Name: "node", Usage: usage + ". A selector is a name, an id, or a tag as K=V"}
}
