package luavm

// LimitDescriptors makes io, os.execute and loadfile call take before they open n descriptors, and release,
// from any goroutine, once those are closed. An error of take is raised in Lua. Call it before any code runs.
func (vm *VM) LimitDescriptors(take func(n int) (release func(), err error)) {
	vm.library.LimitDescriptors(take)
}
