package dashboard

import (
	"context"
	"errors"
	"maps"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/vitals"
)

const (
	// The apps are read when a node moves in a rollout, and at least each appsPeriod. That may ask every node, hence the pause.
	appsPause  = 500 * time.Millisecond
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
	// Progress is set while that is a canary, or goes out in waves.
	Progress *client.Progress `json:"progress,omitempty"`
}

// observer joins the nodes' status with what is published of their apps, and gives the result to the feed.
type observer struct {
	config                     Config
	feed                       feed
	gone                       func(id string) // is told of each node that leaves the fleet
	appsOutdated, viewOutdated chan struct{}

	mu    sync.Mutex
	nodes map[string]protocol.Status // by id; nil until the fleet has reported
	apps  map[string]appView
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

// repeat calls do at each signal and at least once a period, with a pause after each call, until ctx ends.
func repeat(ctx context.Context, outdated <-chan struct{}, pause, period time.Duration, do func()) {
	for {
		select {
		case <-outdated:
		case <-time.After(period):
		case <-ctx.Done():
			return
		}
		do()
		_ = clock.Sleep(ctx, clock.System{}, pause)
	}
}

func (o *observer) setNodes(list []protocol.Status) {
	o.mu.Lock()
	defer o.mu.Unlock()
	nodes := make(map[string]protocol.Status, len(list))
	for _, node := range list {
		last := o.nodes[node.ID]
		// A node that is offline cannot tell what was wrong with it.
		if node.State == protocol.Offline {
			node.Error, node.Traceback = last.Error, last.Traceback
		}
		node.LastSeen = encodable(node.LastSeen)
		nodes[node.ID] = node
		if movedInRollout(last, node) {
			signal(o.appsOutdated)
		}
	}
	for id := range o.nodes {
		if _, listed := nodes[id]; !listed {
			o.gone(id)
		}
	}
	o.nodes = nodes
	signal(o.viewOutdated)
}

func movedInRollout(a, b protocol.Status) bool {
	return a.App != b.App || a.Order != b.Order || a.Rollout != b.Rollout || a.State != b.State || a.Probation != b.Probation
}

func (o *observer) followApps(ctx context.Context) {
	repeat(ctx, o.appsOutdated, appsPause, appsPeriod, func() {
		o.mu.Lock()
		nodes := o.nodes
		o.mu.Unlock()
		// An error means that nobody is in reach, which the page shows already.
		if apps, err := readApps(ctx, o.config.Fleet, nodes); err == nil {
			o.mu.Lock()
			defer o.mu.Unlock()
			o.apps = apps
			signal(o.viewOutdated)
		}
	})
}

func readApps(ctx context.Context, fleet Fleet, nodes map[string]protocol.Status) (map[string]appView, error) {
	apps := map[string]appView{}
	for _, node := range nodes {
		if _, known := apps[node.App]; known || node.App == "" {
			continue
		}
		// Bad input is an app that a node waits for, and nobody has published.
		_, history, err := fleet.History(ctx, node.App)
		if err != nil && !errors.Is(err, fault.ErrBadInput) {
			return nil, err
		}
		app := appView{Name: node.App, History: append([]client.Entry{}, history...)}
		for i := range app.History {
			app.History[i].At = encodable(app.History[i].At)
		}
		apps[node.App] = app
	}
	rollouts, err := fleet.Rollouts(ctx)
	for _, progress := range rollouts {
		if app := apps[progress.App]; len(app.History) > 0 && app.History[0].Hash == progress.Hash {
			app.Progress = &progress
			apps[app.Name] = app
		}
	}
	return apps, err
}

// publish keeps the feed up to date until ctx ends.
func (o *observer) publish(ctx context.Context) {
	repeat(ctx, o.viewOutdated, frame, viewPeriod, func() {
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
			v.set("node/"+id, node)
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
