package luaapp

import "context"

// Context gives Go modules the context of the call from Go that the running turn works for.
func (s *state) Context() context.Context { return s.actor.Context() }
