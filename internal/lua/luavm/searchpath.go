package luavm

import "github.com/luat-go/luat-go/internal/lua/luavm/stdlib"

// SearchPath is a value of package.path. require asks Options.Module for each of its Names.
type SearchPath = stdlib.SearchPath

// SearchPath returns package.path.
func (vm *VM) SearchPath() SearchPath { return vm.library.SearchPath() }

// SetSearchPath sets package.path.
func (vm *VM) SetSearchPath(p SearchPath) { vm.library.SetSearchPath(p) }
