package http

import (
	"slices"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

// Serving reports whether v has a server that has not been cancelled.
func Serving(v *hostlib.Version) bool {
	return slices.ContainsFunc(hostlib.Leased[*socket](v), func(s *socket) bool { return s.HeldBy(v) })
}
