package release

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Export is an object that an app offers, as far as its source shows.
type Export struct {
	Name    string   `msgpack:"Name"`
	Methods []Method `msgpack:"Methods"`
	// Partial says that it may have methods that the source does not show.
	Partial bool `msgpack:"Partial"`
}

// Method is one method of an export. Params leaves out self.
type Method struct {
	Name   string   `msgpack:"Name"`
	Params []string `msgpack:"Params"`
}

// Action is what happened to a file, export or method.
type Action string

// The actions of a Change.
const (
	Added   Action = "added"
	Removed Action = "removed"
	Changed Action = "changed"
)

// Change is one difference between two releases.
type Change struct {
	Action Action `json:"action"`
	// Subject is a path, or such as "export clicks" or "method clicks.add(n)".
	Subject string `json:"subject"`
	// Breaking says that a caller of the old release would find no receiver.
	Breaking bool `json:"breaking"`
}

// String returns a line such as "removed method clicks.add(n)".
func (c Change) String() string { return string(c.Action) + " " + c.Subject }

// DiffFiles lists the files that differ, by path. old may be nil.
func DiffFiles(old, next *Content) []Change {
	old = cmp.Or(old, &Content{})
	var changes []Change
	pair(old.Files, next.Files, func(f File) string { return f.Path }, func(name string, was, is *File) {
		switch {
		case was == nil:
			changes = append(changes, Change{Action: Added, Subject: name})
		case is == nil:
			changes = append(changes, Change{Action: Removed, Subject: name})
		case *was != *is:
			changes = append(changes, Change{Action: Changed, Subject: name})
		}
	})
	return changes
}

// DiffAPI lists the exports, methods and parameters that differ, by name. Only a removal is
// Breaking, because Lua accepts any arguments. What a Partial export may hide is not reported.
func DiffAPI(old, next []Export) []Change {
	var changes []Change
	pair(old, next, func(e Export) string { return e.Name }, func(name string, was, is *Export) {
		switch {
		case was == nil:
			changes = append(changes, Change{Action: Added, Subject: "export " + name})
		case is == nil:
			changes = append(changes, Change{Action: Removed, Subject: "export " + name, Breaking: true})
		default:
			changes = append(changes, diffMethods(was, is)...)
		}
	})
	return changes
}

func diffMethods(old, next *Export) []Change {
	var changes []Change
	describe := func(m *Method) string {
		return fmt.Sprintf("method %s.%s(%s)", old.Name, m.Name, strings.Join(m.Params, ", "))
	}
	pair(old.Methods, next.Methods, func(m Method) string { return m.Name }, func(_ string, was, is *Method) {
		switch {
		case was == nil && !old.Partial:
			changes = append(changes, Change{Action: Added, Subject: describe(is)})
		case is == nil && !next.Partial:
			changes = append(changes, Change{Action: Removed, Subject: describe(was), Breaking: true})
		case was != nil && is != nil && !slices.Equal(was.Params, is.Params):
			changes = append(changes, Change{Action: Changed, Subject: fmt.Sprintf("%s to (%s)", describe(was), strings.Join(is.Params, ", "))})
		}
	})
	return changes
}

// pair visits each key of two lists in order, with nil for the side that lacks it.
func pair[T any](old, next []T, key func(T) string, visit func(key string, was, is *T)) {
	sides := map[string][2]*T{}
	for side, list := range [][]T{old, next} {
		for i, item := range list {
			both := sides[key(item)]
			both[side] = &list[i]
			sides[key(item)] = both
		}
	}
	for _, name := range slices.Sorted(maps.Keys(sides)) {
		visit(name, sides[name][0], sides[name][1])
	}
}
