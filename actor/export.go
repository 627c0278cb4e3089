package actor

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

const (
	maxExports    = 1000
	maxNameLength = 200
)

// anchor is where a name leads. The references that hold one keep an object alive.
type anchor struct {
	actor   *Actor
	handler Handler
}

// Export offers handler to the fleet under a name, until cancel or the end of the version.
// Exporting a name again replaces it, unless another actor of this node has it.
func (a *Actor) Export(name string, handler Handler) (cancel func(), err error) {
	s := a.system
	s.mu.Lock()
	defer s.mu.Unlock()
	earlier := s.exports[name]
	switch {
	case name == "" || len(name) > maxNameLength || strings.HasPrefix(name, objectPrefix):
		return nil, fmt.Errorf("%q cannot name an export; use 1 to %d bytes, and no leading %q", name, maxNameLength, objectPrefix)
	case a.stopped:
		return nil, ErrEnded
	case earlier != nil && earlier.actor != a:
		return nil, fmt.Errorf("another actor of this node exports %q; choose another name", name)
	case earlier == nil && len(s.exports) >= maxExports:
		return nil, fmt.Errorf("a node has at most %d exports; hand out objects instead", maxExports)
	case earlier == nil:
		a.anchors++
	}
	mine := &anchor{a, handler}
	s.exports[name] = mine
	s.exportsChanged()
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.exports[name] == mine {
			delete(s.exports, name)
			a.anchors--
			s.exportsChanged()
		}
	}, nil
}

// Exports returns the names that this node offers.
func (s *System) Exports() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Keys(s.exports))
}

// exportsChanged keeps quiet during a swap, so that others never see a name blink.
func (s *System) exportsChanged() {
	if s.phase != open {
		return
	}
	s.reviewGroups(s.self.ID)
	names := slices.Sorted(maps.Keys(s.exports))
	if s.announced != nil && slices.Equal(names, s.announced) {
		return
	}
	s.announced = append([]string{}, names...)
	if s.config.Exported != nil {
		s.config.Exported(names)
	}
}

func (s *System) lookup(name string) *anchor {
	if strings.HasPrefix(name, objectPrefix) {
		return s.objects[name].Value()
	}
	return s.exports[name]
}
