package node

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/wire"
)

const maxConflicts = 8 // in a status

// settings is what the signed records say of this node and its app.
type settings struct {
	mu      sync.Mutex // orders the updates
	current atomic.Pointer[luaapp.Settings]
	// secrets holds each that the app has had in this run.
	secrets logbook.Secrets
}

// applyRecords brings the app's settings, the node's status and its description up to date.
func (e *env) applyRecords() {
	e.settings.mu.Lock()
	defer e.settings.mu.Unlock()
	was, _ := e.status.read()
	plain, secrets, err := e.signed.Set.Settings(was.App, e.config.Key, e.config.Set)
	if err != nil {
		e.log.Warn("cannot read a secret; set it again", "error", err)
	}
	for key, secret := range e.config.Secrets {
		if e.signed.Set.Get(record.Key{Kind: record.Setting, App: was.App, Node: e.signed.id, Name: key}) == nil {
			secrets[key] = secret
			delete(plain, key)
		}
	}
	for _, secret := range secrets {
		e.settings.secrets.Add(secret)
	}
	tags, pinned, conflicts := e.signed.tags(), e.signed.pinned(was.App), e.conflicts(was.App)
	before := e.settings.current.Load()
	if before == nil || !maps.Equal(plain, before.Plain) || !maps.Equal(secrets, before.Secrets) || !maps.Equal(tags, before.Tags) {
		e.settings.current.Store(&luaapp.Settings{Plain: plain, Secrets: secrets, Tags: tags, Hide: e.settings.secrets.Hide})
		if in := e.instance.Load(); in != nil {
			in.settingsChanged()
		}
	}
	for _, conflict := range conflicts {
		if !slices.Contains(was.Conflicts, conflict) {
			e.log.Warn(conflict)
		}
	}
	if pinned != was.Pinned || !maps.Equal(tags, was.Tags) || !slices.Equal(conflicts, was.Conflicts) {
		e.status.update(func(s *protocol.Status) { s.Tags, s.Pinned, s.Conflicts = tags, pinned, conflicts })
		e.status.describe(func(d *mesh.Description) { d.Tags, d.Pinned = tags, pinned })
	}
}

// conflicts describes those that concern this node.
func (e *env) conflicts(app string) (list []string) {
	for _, conflict := range e.signed.Set.Conflicts() {
		key := conflict.Winner.Key
		if (key.App == "" || key.App == app) && (key.Node == "" || key.Node == e.signed.id) && len(list) < maxConflicts {
			list = append(list, conflict.String())
		}
	}
	return list
}

func (in *instance) settingsChanged() {
	if v := in.live.Load(); v != nil {
		v.SettingsChanged()
	}
}

func (s *server) serveSet(context.Context, mesh.Call) ([]byte, error) {
	return wire.Marshal(s.config.Set), nil
}
