package client

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/record"
)

// Settings is what is set for an app and its nodes.
type Settings struct {
	App      string    `json:"app"`
	Settings []Setting `json:"settings"`
	// Conflicts tell of changes that lost to another, which was made out of reach of them.
	Conflicts []string `json:"conflicts"`
	// TooOld names the app's nodes whose luat-go knows no settings.
	TooOld []string `json:"too_old"`
}

// Setting is the app's value of a key, one node's, or a secret.
type Setting struct {
	Key    string `json:"key"`
	Value  string `json:"value"`
	Secret bool   `json:"secret"`
	// Node and NodeID are set for a node's own value.
	Node   string `json:"node,omitempty"`
	NodeID string `json:"node_id,omitempty"`
	// By names the publisher. It is empty for a value of `run --set`.
	By string `json:"by"`
	// Nodes have the secret, and Lacking are the app's other nodes.
	Nodes   []string `json:"nodes,omitempty"`
	Lacking []string `json:"lacking,omitempty"`
}

// Settings lists an app's settings by key, each with the app's value first. An empty app means the only one.
func (r *Records) Settings(ctx context.Context, app string) (Settings, error) {
	return r.SettingsOn(ctx, app, nil)
}

// SettingsOn is Settings without what is only for other nodes than these, unless there are none.
func (r *Records) SettingsOn(ctx context.Context, app string, nodes []mesh.Member) (Settings, error) {
	set, to, err := r.prepare(ctx, app, nodes)
	if err != nil {
		return Settings{}, err
	}
	list, names := Settings{App: to.App, Settings: []Setting{}, Conflicts: []string{}, TooOld: []string{}}, r.names()
	if len(nodes) > 0 {
		maps.DeleteFunc(names, func(id, _ string) bool { return !slices.Contains(to.owners(false), id) })
	}
	secrets := map[string]*Setting{}
	for _, each := range set.List(record.Setting, to.App) {
		text, secret := each.Text()
		if secret && secrets[each.Name] == nil {
			secrets[each.Name] = &Setting{Key: each.Name, Secret: true, By: each.By()}
		}
		switch name := names[each.Node]; {
		case each.Node != "" && name == "":
		case secret:
			secrets[each.Name].Nodes = append(secrets[each.Name].Nodes, name)
		default:
			list.Settings = append(list.Settings, Setting{Key: each.Name, Value: text, Node: name, NodeID: each.Node, By: each.By()})
		}
	}
	for i, started := range r.startedWith(ctx, to.Nodes) {
		id, name := to.Nodes[i].ID, names[to.Nodes[i].ID]
		if to.Nodes[i].Old() {
			list.TooOld = append(list.TooOld, name)
		}
		for key, value := range started {
			if set.Get(record.Key{Kind: record.Setting, App: to.App, Node: id, Name: key}) == nil {
				list.Settings = append(list.Settings, Setting{Key: key, Value: value, Node: name, NodeID: id})
			}
		}
		for _, secret := range secrets {
			if !slices.Contains(secret.Nodes, name) {
				secret.Lacking = append(secret.Lacking, name)
			}
		}
	}
	for _, secret := range secrets {
		slices.Sort(secret.Nodes)
		list.Settings = append(list.Settings, *secret)
	}
	slices.SortStableFunc(list.Settings, func(a, b Setting) int { return cmp.Or(cmp.Compare(a.Key, b.Key), cmp.Compare(a.Node, b.Node)) })
	for _, conflict := range set.Conflicts() {
		if key := conflict.Winner.Key; key.Kind == record.Setting && key.App == to.App && key.Node == "" {
			list.Conflicts = append(list.Conflicts, conflict.String())
		} else if key.Kind == record.Setting && key.App == to.App && names[key.Node] != "" {
			list.Conflicts = append(list.Conflicts, "on "+names[key.Node]+", "+conflict.String())
		}
	}
	return list, nil
}
