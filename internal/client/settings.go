package client

import (
	"context"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/wire"
)

const maxKey = 128

// CheckKey refuses what cannot be the key of a setting or a tag. It does not repeat one with an equals sign, which may hold a secret.
func CheckKey(key string) error {
	switch {
	case key == "":
		return fault.Inputf("a key is empty; give it some letters")
	case strings.Contains(key, "="):
		return fault.Inputf("a key has an equals sign in it; give only the key")
	case len(key) > maxKey:
		return fault.Inputf("a key has %d bytes; use at most %d", len(key), maxKey)
	case !isPrintable(key) || strings.TrimSpace(key) != key:
		return fault.Inputf("the key %q has a space at one end, or characters that do not print; leave them out", key)
	}
	return nil
}

func isPrintable(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) })
}

func checkSetting(key, value string) error {
	if err := CheckKey(key); err != nil {
		return err
	}
	if len(value) > record.MaxValue {
		return fault.Inputf("the value of %q is over 64 KiB; put it in a file of the release", key)
	}
	return nil
}

// Audience is the app that a change of settings is for, and its nodes.
type Audience struct {
	App   string
	Nodes []mesh.Member
}

// Audience keeps those of nodes that run app or wait for one. With no nodes it takes all of the app's.
// An empty app means the one that nodes run, or else the fleet's only one.
func (r *Records) Audience(ctx context.Context, app string, nodes []mesh.Member) (Audience, error) {
	if err := r.releases.learn(ctx, false); err != nil {
		return Audience{}, err
	}
	members := r.nodes.Members()
	apps := appsOf(members, r.releases.catalog.Apps())
	if own := appsOf(nodes, nil); app == "" && len(own) > 0 {
		apps = own
	}
	switch {
	case app == "" && len(apps) == 0:
		return Audience{}, fault.Inputf("the fleet has no app yet; add --app and the name that it will have")
	case app == "" && len(apps) > 1:
		return Audience{}, fault.Inputf("the fleet has several apps; add --app and one of %s", strings.Join(apps, ", "))
	case app == "":
		app = apps[0]
	case len(apps) > 0 && !slices.Contains(apps, app):
		return Audience{}, fault.Inputf("the fleet has no app %q%s", app, nearest.Hint(app, apps))
	}
	if len(nodes) == 0 {
		// A node that waits takes the fleet's only app.
		return Audience{app, slices.DeleteFunc(members, func(m mesh.Member) bool { return m.App != app && (m.App != "" || len(apps) > 1) })}, nil
	}
	kept := slices.DeleteFunc(slices.Clone(nodes), func(m mesh.Member) bool { return m.App != app && m.App != "" })
	if len(kept) == 0 {
		return Audience{}, fault.Inputf("the app %q does not run on %s", app, ListNames(labels(nodes)))
	}
	return Audience{app, kept}, nil
}

func appsOf(members []mesh.Member, apps []string) []string {
	for _, member := range members {
		if member.App != "" {
			apps = append(apps, member.App)
		}
	}
	slices.Sort(apps)
	return slices.Compact(apps)
}

// prepare is Sync and Audience.
func (r *Records) prepare(ctx context.Context, app string, nodes []mesh.Member) (*record.Set, Audience, error) {
	set, err := r.Sync(ctx)
	if err != nil {
		return nil, Audience{}, err
	}
	audience, err := r.Audience(ctx, app, nodes)
	return set, audience, err
}

// owners returns the record.Key.Node of each record to write: the nodes' ids, or one empty string for the whole app.
func (a Audience) owners(wholeApp bool) (ids []string) {
	if wholeApp {
		return []string{""}
	}
	for _, member := range a.Nodes {
		ids = append(ids, member.ID)
	}
	return ids
}

// SetSettings sets values for nodes, or with none, for the whole app.
func (r *Records) SetSettings(ctx context.Context, app string, nodes []mesh.Member, values map[string]string) (Delivery, error) {
	keys := slices.Sorted(maps.Keys(values))
	for _, key := range keys {
		if err := checkSetting(key, values[key]); err != nil {
			return Delivery{}, err
		}
		if !utf8.ValidString(values[key]) {
			return Delivery{}, fault.Inputf("the value of %q is not UTF-8; give it as hex or base64", key)
		}
	}
	_, to, err := r.prepare(ctx, app, nodes)
	if err != nil {
		return Delivery{}, err
	}
	var changes []record.Change
	for _, owner := range to.owners(len(nodes) == 0) {
		for _, key := range keys {
			changes = append(changes, record.PlainSetting(to.App, owner, key, values[key]))
		}
	}
	delivery, err := r.write(ctx, changes, to.Nodes)
	if err == nil && len(nodes) == 0 {
		delivery.Overriding = r.overriding(ctx, to, keys)
	}
	return delivery, err
}

// CheckReaders refuses an audience in which no node can read a secret.
func (a Audience) CheckReaders() error {
	if len(a.Nodes) == 0 {
		return fault.Inputf("no node runs %s, so there is none to encrypt a secret to", a.App)
	}
	return allTooOld(a.Nodes)
}

// SetSecret encrypts value to each of nodes, or with none, to each that the app has now.
func (r *Records) SetSecret(ctx context.Context, app string, nodes []mesh.Member, key, value string) (Delivery, error) {
	if len(value) > record.MaxValue {
		return Delivery{}, fault.Inputf("the secret is over 64 KiB; split it over several keys")
	}
	if err := CheckKey(key); err != nil {
		return Delivery{}, err
	}
	_, to, err := r.prepare(ctx, app, nodes)
	if err != nil {
		return Delivery{}, err
	}
	if err := to.CheckReaders(); err != nil {
		return Delivery{}, err
	}
	var changes []record.Change
	for _, member := range to.Nodes {
		if member.Old() {
			continue
		}
		change, err := record.SecretSetting(r.config.Membership.Fleet, to.App, member.ID, member.Key, key, value)
		if err != nil {
			return Delivery{}, fault.Inputf("cannot encrypt the secret to %s (%s): %w", member.Name, member.ID, err)
		}
		changes = append(changes, change)
	}
	return r.write(ctx, changes, to.Nodes)
}

// UnsetSettings removes the nodes' own settings and secrets. With no nodes it removes the app's settings, and the secrets from every node.
func (r *Records) UnsetSettings(ctx context.Context, app string, nodes []mesh.Member, keys []string) (Delivery, error) {
	for _, key := range keys {
		if err := CheckKey(key); err != nil {
			return Delivery{}, err
		}
	}
	set, to, err := r.prepare(ctx, app, nodes)
	if err != nil {
		return Delivery{}, err
	}
	owners, names := to.owners(len(nodes) == 0), r.names()
	var changes []record.Change
	var known []string
	for _, each := range set.All() {
		if each.Kind != record.Setting || each.App != to.App {
			continue
		}
		// The setting of a node that was forgotten can be removed in no other way.
		_, secret := each.Text()
		if slices.Contains(owners, each.Node) || len(nodes) == 0 && (secret || each.Deleted && set.Get(each.Key) == nil || names[each.Node] == "") {
			known = append(known, each.Name)
			if slices.Contains(keys, each.Name) {
				changes = append(changes, record.Change{Key: each.Key, Deleted: true})
			}
		}
	}
	for _, key := range keys {
		if !slices.Contains(known, key) {
			return Delivery{}, r.notSet(ctx, to, nodes, key, slices.Compact(known))
		}
	}
	delivery, err := r.write(ctx, slices.CompactFunc(changes, func(a, b record.Change) bool { return a.Key == b.Key }), to.Nodes)
	if err == nil && len(nodes) == 0 {
		delivery.Overriding = r.overriding(ctx, to, keys)
	}
	return delivery, err
}

func (r *Records) notSet(ctx context.Context, to Audience, nodes []mesh.Member, key string, known []string) error {
	if len(nodes) > 0 {
		return fault.Inputf("`config set --node` has not set %q on %s; `luat-go config list` shows where each setting comes from", key, ListNames(labels(to.Nodes)))
	}
	if own := r.overriding(ctx, to, []string{key}); len(own) > 0 {
		return fault.Inputf("%q is not set for the whole app, only on %s; add --node", key, ListNames(own))
	}
	return fault.Inputf("%s has no setting %q%s", to.App, key, nearest.Hint(key, known))
}

// overriding names the nodes that have a value of their own for any of keys.
func (r *Records) overriding(ctx context.Context, to Audience, keys []string) (names []string) {
	started := r.startedWith(ctx, to.Nodes)
	for i, name := range labels(to.Nodes) {
		if slices.ContainsFunc(keys, func(key string) bool {
			_, given := started[i][key]
			return given || r.exchange.Set.Get(record.Key{Kind: record.Setting, App: to.App, Node: to.Nodes[i].ID, Name: key}) != nil
		}) {
			names = append(names, name)
		}
	}
	return names
}

// startedWith returns the values of `run --set` of each node that tells them.
func (r *Records) startedWith(ctx context.Context, nodes []mesh.Member) []map[string]string {
	started := make([]map[string]string, len(nodes))
	r.nodes.askEach(ctx, answerLimit, nodes, func(ctx context.Context, i int, member mesh.Member) {
		if reply, err := r.nodes.query(ctx, member.ID, protocol.MethodSet, nil); err == nil {
			started[i], _ = wire.Unmarshal[map[string]string](reply)
		}
	})
	return started
}
