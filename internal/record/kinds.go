package record

import "maps"

// The kinds that a publisher signs.
const (
	// Setting has an App, a Name, and a Node unless it is for the whole app.
	Setting Kind = "setting"
	// Tag has a Node and a Name. An empty value hides the tag that the node was started with.
	Tag Kind = "tag"
	// Pin has an App and a Node, and no value.
	Pin Kind = "pin"
	// Upgrade has a Node unless it is for the whole fleet. Its value is an upgrade.Order.
	Upgrade Kind = "upgrade"
)

// published reports whether only a publisher may sign a record of this kind.
func (k Kind) published() bool {
	return k == Setting || k == Tag || k == Pin || k == Upgrade || k == reviewKey.Kind
}

// outlastsSigner reports whether a record of this kind is signed again when its publisher is revoked.
func (k Kind) outlastsSigner() bool { return k == Setting || k == Tag }

// Pinned reports whether a node is to stay on the release of app that it runs.
func (s *Set) Pinned(app, node string) bool {
	return s.Get(Key{Kind: Pin, App: app, Node: node}) != nil
}

// Tags returns a node's tags: those that it was started with, and over them those that were set from afar.
func (s *Set) Tags(node string, started map[string]string) map[string]string {
	tags := map[string]string{}
	maps.Copy(tags, started)
	for _, r := range s.List(Tag, "") {
		switch {
		case r.Node != node:
		case len(r.Value) == 0:
			delete(tags, r.Name)
		default:
			tags[r.Name] = string(r.Value)
		}
	}
	return tags
}
