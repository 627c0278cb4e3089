package dashboard

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
)

// historyPeriod is how often histories are read when no node hints at a change.
const historyPeriod = 10 * time.Second

// view is all that a page shows, but for the log.
type view struct {
	Fleet      string `json:"fleet"`
	Role       string `json:"role"`
	MayPublish bool   `json:"may_publish"`
	App        string `json:"app"`
	// Histories holds each app's releases, the newest first.
	Histories map[string][]client.Entry `json:"histories"`
	Nodes     []nodeView                `json:"nodes"`
}

type nodeView struct {
	protocol.Status
	// Spared says that the newest release is a canary for other nodes.
	Spared bool `json:"spared"`
}

// signal wakes one goroutine, and never blocks the sender.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// observer joins the nodes' status with the apps' histories, and gives the result to the feed.
type observer struct {
	config            Config
	news              *feed
	changed, outdated signal

	mu        sync.Mutex
	nodes     []protocol.Status
	newest    map[string]crdt.Order // by app: the newest release that any node has acted on
	histories map[string][]client.Entry
}

func newObserver(config Config, news *feed) *observer {
	return &observer{config: config, news: news, changed: make(signal, 1), outdated: make(signal, 1)}
}

func (o *observer) setNodes(nodes []protocol.Status) {
	newest := map[string]crdt.Order{}
	for _, node := range nodes {
		if order, seen := newest[node.App]; node.App != "" && (!seen || node.Order.Compare(order) > 0) {
			newest[node.App] = node.Order
		}
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if !maps.Equal(newest, o.newest) {
		o.outdated.raise()
	}
	o.nodes, o.newest = nodes, newest
	o.changed.raise()
}

func (o *observer) followHistory(ctx context.Context) {
	for ctx.Err() == nil {
		due, stop := clock.After(o.config.Clock, historyPeriod)
		select {
		case <-o.outdated:
			o.readHistories(ctx)
		case <-due:
			o.readHistories(ctx)
		case <-ctx.Done():
		}
		stop()
	}
}

func (o *observer) readHistories(ctx context.Context) {
	o.mu.Lock()
	apps, known := slices.Collect(maps.Keys(o.newest)), o.histories
	o.mu.Unlock()
	histories := map[string][]client.Entry{}
	for _, app := range apps {
		_, entries, err := o.config.Fleet.History(ctx, app)
		if err != nil {
			// Nobody is in reach, which the page shows already.
			entries = known[app]
		}
		entries = append([]client.Entry{}, entries...)
		for i := range entries {
			entries[i].At = encodable(entries[i].At)
		}
		histories[app] = entries
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.histories = histories
	o.changed.raise()
}

func (o *observer) publish(ctx context.Context) {
	for {
		select {
		case <-o.changed:
			o.news.setView(o.view())
		case <-ctx.Done():
		}
		if clock.Sleep(ctx, o.config.Clock, frame) != nil {
			return
		}
	}
}

func (o *observer) view() view {
	o.mu.Lock()
	defer o.mu.Unlock()
	c := o.config
	v := view{Fleet: c.Name, Role: c.Role, MayPublish: c.mayPublish(), App: c.App, Histories: o.histories, Nodes: []nodeView{}}
	for _, node := range o.nodes {
		var canary release.Canary
		if history := o.histories[node.App]; len(history) > 0 {
			canary.Selector = history[0].Canary
		}
		node.LastSeen = encodable(node.LastSeen)
		v.Nodes = append(v.Nodes, nodeView{node, canary.Selector != "" && !canary.Matches(node.Name, node.Tags)})
	}
	return v
}

// encodable keeps one wild clock from blanking the page: JSON has no form for a year past 9999.
func encodable(t time.Time) time.Time {
	if t = t.UTC(); t.Year() < 0 || t.Year() > 9999 {
		return time.Time{}
	}
	return t
}
