// Package gomodule is luat.host: the modules of the Go program that embeds the node.
package gomodule

import (
	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

// Check reports why Lua could not use m, so that a program can refuse it at start-up.
func Check(name string, m hostlib.Module) error { return hostlib.CheckModule(name, m) }

// Pack makes a message of Go values, which arrive as the results of a module's function would.
func Pack(values []any) (actor.Values, error) { return hostlib.Pack(values) }
