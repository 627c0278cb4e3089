package release

import (
	"slices"
	"strings"
)

// Selectors pick nodes, each by name, by id or by K=V.
type Selectors []string

// Pick reports whether any selector picks the node with this id, this name and these tags.
func (s Selectors) Pick(id, name string, tags map[string]string) bool {
	return slices.ContainsFunc(s, func(selector string) bool {
		key, want, isTag := strings.Cut(selector, "=")
		if !isTag {
			return selector == name || selector == id
		}
		value, ok := tags[key]
		return ok && value == want
	})
}

func (s Selectors) String() string { return strings.Join(s, ", ") }
