package client

import (
	"cmp"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/release"
)

// Matches reports whether any of the selectors is the node's name, its id, or one of its tags as K=V.
func Matches(member mesh.Member, selectors ...string) bool {
	return slices.Contains(selectors, member.Name) || release.Selectors(selectors).Pick(member.ID, member.Name, member.Tags)
}

// Select returns the nodes that any of the selectors matches, in reach or not, by name. Each selector must match some.
func (n *Nodes) Select(selectors ...string) ([]mesh.Member, error) {
	return pick(n.Members(), selectors, everyMatch)
}

func everyMatch(_ string, matches []mesh.Member) []mesh.Member { return matches }

// Find is Select for one node, and refuses several. Among several of one name it takes the only one in reach.
func (n *Nodes) Find(selectors ...string) (mesh.Member, error) {
	matches, err := pick(n.Members(), selectors, preferOnline)
	switch {
	case err != nil:
		return mesh.Member{}, err
	case len(matches) == 1:
		return matches[0], nil
	case len(matches) > 0 && matches[0].Name == matches[len(matches)-1].Name:
		return mesh.Member{}, ambiguous(matches[0].Name, matches)
	}
	return mesh.Member{}, fault.Inputf("%d nodes match %s (%s), and this is for one; give its name",
		len(matches), strings.Join(selectors, ", "), ListNames(labels(matches)))
}

// preferOnline passes over a machine that was replaced, and has left its name to the new one.
func preferOnline(selector string, matches []mesh.Member) []mesh.Member {
	if online := Online(matches); len(online) > 0 && matches[0].Name == selector {
		return online
	}
	return matches
}

func pick(members []mesh.Member, selectors []string, narrow func(selector string, matches []mesh.Member) []mesh.Member) (picked []mesh.Member, err error) {
	for _, selector := range selectors {
		// An id cannot be claimed, so it wins over a name.
		matches := slices.DeleteFunc(slices.Clone(members), func(m mesh.Member) bool { return m.ID != selector })
		if len(matches) == 0 {
			matches = slices.DeleteFunc(slices.Clone(members), func(m mesh.Member) bool { return !Matches(m, selector) })
		}
		if len(matches) == 0 {
			return nil, noMatch(members, selector)
		}
		picked = append(picked, narrow(selector, matches)...)
	}
	return slices.CompactFunc(byName(picked), func(a, b mesh.Member) bool { return a.ID == b.ID }), nil
}

func byName(members []mesh.Member) []mesh.Member {
	slices.SortFunc(members, func(a, b mesh.Member) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return members
}

func noMatch(members []mesh.Member, selector string) error {
	var names, tags []string
	for _, member := range members {
		names = append(names, member.Name)
		for key, value := range member.Tags {
			tags = append(tags, key+"="+value)
		}
	}
	slices.Sort(names)
	slices.Sort(tags)
	if strings.Contains(selector, "=") {
		return fault.Inputf("no node has the tag %q%s", selector, nearest.Hint(selector, slices.Compact(tags)))
	}
	return fault.Inputf("there is no node %q%s", selector, nearest.Hint(selector, slices.Compact(names)))
}

func labels(members []mesh.Member) []string {
	names := make([]string, len(members))
	for i, member := range members {
		names[i] = label(member, members)
	}
	return names
}

// ListNames joins the first few names.
func ListNames(names []string) string {
	const most = 8
	if len(names) > most {
		names = append(slices.Clip(names[:most]), "...")
	}
	return strings.Join(names, ", ")
}
