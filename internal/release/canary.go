package release

import (
	"slices"
	"strings"
)

// Canary limits a release to the nodes that one of its selectors matches. The rest run Base.
type Canary struct {
	Selector string `msgpack:"Selector"`
	// Added are the selectors of later commands. The first release of luat-go reads only Selector.
	Added []string `msgpack:"Added,omitempty"`
	Base  Target   `msgpack:"Base"`
}

// Selectors returns them all, in the order in which they were given. A nil canary has none.
func (c *Canary) Selectors() Selectors {
	if c == nil {
		return nil
	}
	return append(Selectors{c.Selector}, c.Added...)
}

func (c *Canary) valid() bool {
	return c.Base.valid() && len(c.Added) < maxSelectors && !slices.ContainsFunc(c.Selectors(), func(s string) bool { return len(s) > maxLabel })
}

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
