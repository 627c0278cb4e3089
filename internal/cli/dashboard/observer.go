package dashboard

import (
	"context"
	"maps"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/vitals"
)

const (
	// appsPeriod is how often the apps are read when no node reports a change.
	appsPeriod = 5 * time.Second
	// viewPeriod is how often the view is made when nothing is reported. Nothing reports that the client is cut off.
	viewPeriod = time.Second
)

type fleetView struct {
	Name       string `json:"name"`
	Role       string `json:"role"`
	MayPublish bool   `json:"may_publish"`
	App        string `json:"app"`
	CutOff     bool   `json:"cut_off"`
	// Warnings are about the machine that serves the page.
	Warnings []vitals.Warning `json:"warnings,omitempty"`
}

type appView struct {
	Name string `json:"name"`
	// History has the newest release first.
	History []client.Entry `json:"history"`
}

type nodeView struct {
	protocol.Status
	// Spared says that the newest release is a canary for other nodes.
	Spared bool `json:"spared"`
}

// observer joins the nodes' status with what is published of their apps, and gives the result to the feed.
type observer struct {
	config                     Config
	feed                       feed
	gone                       func(id string) // is told of each node that leaves the fleet
	appsOutdated, viewOutdated chan struct{}

	mu     sync.Mutex
	nodes  map[string]protocol.Status // by id; nil until the fleet has reported
	newest map[string]crdt.Order      // by app: the newest release that any node has acted on
	apps   map[string]appView
}

func newObserver(config Config, gone func(id string)) *observer {
	return &observer{config: config, gone: gone, appsOutdated: make(chan struct{}, 1), viewOutdated: make(chan struct{}, 1)}
}

// signal never blocks.
func signal(outdated chan<- struct{}) {
	select {
	case outdated <- struct{}{}:
	default:
	}
}

// repeat calls do at each signal and at least once a period, but at most once a frame, until ctx ends.
func repeat(ctx context.Context, outdated <-chan struct{}, period time.Duration, do func()) {
	for {
		select {
		case <-outdated:
		case <-time.After(period):
		case <-ctx.Done():
			return
		}
		do()
		_ = clock.Sleep(ctx, clock.System{}, frame)
	}
}

func (o *observer) setNodes(list []protocol.Status) {
	o.mu.Lock()
	defer o.mu.Unlock()
	nodes, newest := make(map[string]protocol.Status, len(list)), map[string]crdt.Order{}
	for _, node := range list {
		// A node that is offline cannot tell what was wrong with it.
		if last := o.nodes[node.ID]; node.State == protocol.Offline {
			node.Error, node.Traceback = last.Error, last.Traceback
		}
		node.LastSeen = encodable(node.LastSeen)
		nodes[node.ID] = node
		if order, seen := newest[node.App]; node.App != "" && (!seen || node.Order.Compare(order) > 0) {
			newest[node.App] = node.Order
		}
	}
	for id := range o.nodes {
		if _, listed := nodes[id]; !listed {
			o.gone(id)
		}
	}
	if !maps.Equal(newest, o.newest) {
		signal(o.appsOutdated)
	}
	o.nodes, o.newest = nodes, newest
	signal(o.viewOutdated)
}

func (o *observer) followApps(ctx context.Context) {
	repeat(ctx, o.appsOutdated, appsPeriod, func() {
		o.mu.Lock()
		names, known := slices.Collect(maps.Keys(o.newest)), o.apps
		o.mu.Unlock()
		apps := map[string]appView{}
		for _, name := range names {
			if app, err := o.readApp(ctx, name); err == nil {
				apps[name] = app
			} else if last, ok := known[name]; ok {
				// Nobody is in reach, which the page shows already.
				apps[name] = last
			}
		}
		o.mu.Lock()
		defer o.mu.Unlock()
		o.apps = apps
		signal(o.viewOutdated)
	})
}

func (o *observer) readApp(ctx context.Context, name string) (appView, error) {
	_, history, err := o.config.Fleet.History(ctx, name)
	app := appView{Name: name, History: append([]client.Entry{}, history...)}
	for i := range app.History {
		app.History[i].At = encodable(app.History[i].At)
	}
	return app, err
}

// publish keeps the feed up to date until ctx ends.
func (o *observer) publish(ctx context.Context) {
	repeat(ctx, o.viewOutdated, viewPeriod, func() {
		o.mu.Lock()
		nodes, apps := o.nodes, o.apps
		o.mu.Unlock()
		if nodes == nil {
			return
		}
		c, v := o.config, view{}
		v.set("fleet", fleetView{
			Name: c.Name, Role: c.Role, MayPublish: c.mayPublish(), App: c.App,
			CutOff: c.Fleet.CutOff(), Warnings: c.Fleet.Warnings(slices.Collect(maps.Values(nodes))),
		})
		for name, app := range apps {
			v.set("app/"+name, app)
		}
		for id, node := range nodes {
			v.set("node/"+id, nodeView{node, node.Wave > node.Rollout.Wave})
		}
		o.feed.publish(v)
	})
}

// logFilter reads which lines a page asks for: those of a node, or else those of an app's nodes and of nodes with no app.
func (o *observer) logFilter(asked url.Values) logFilter {
	o.mu.Lock()
	defer o.mu.Unlock()
	filter := logFilter{level: asked.Get("level"), search: asked.Get("search")}
	only, app := asked.Get("node"), asked.Get("app")
	for id, node := range o.nodes {
		if id == only || only == "" && (node.App == app || node.App == "") {
			filter.nodes = append(filter.nodes, id)
		}
	}
	slices.Sort(filter.nodes)
	return filter
}

// encodable drops a time that JSON has no form for, such as that of a wrong clock.
func encodable(t time.Time) time.Time {
	t = t.UTC()
	if t.Year() < 0 || t.Year() > 9999 {
		return time.Time{}
	}
	return t
}
