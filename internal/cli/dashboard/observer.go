package dashboard

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
)

// historyPeriod is how often histories are read when no node reports a newer release.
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

// observer joins the nodes' status with the apps' histories, and gives the result to the feed.
type observer struct {
	config   Config
	feed     *feed
	outdated chan struct{}

	mu        sync.Mutex
	nodes     []protocol.Status
	newest    map[string]crdt.Order // by app: the newest release that any node has acted on
	histories map[string][]client.Entry
}

// refreshHistories has the histories read again. It never blocks.
func (o *observer) refreshHistories() {
	select {
	case o.outdated <- struct{}{}:
	default:
	}
}

// setNodes takes a frame period to return, during which Fleet.Watch merges further changes.
func (o *observer) setNodes(nodes []protocol.Status) {
	newest := map[string]crdt.Order{}
	for _, node := range nodes {
		if order, seen := newest[node.App]; node.App != "" && (!seen || node.Order.Compare(order) > 0) {
			newest[node.App] = node.Order
		}
	}
	o.mu.Lock()
	if !maps.Equal(newest, o.newest) {
		o.refreshHistories()
	}
	o.nodes, o.newest = nodes, newest
	o.feed.setView(o.view())
	o.mu.Unlock()
	time.Sleep(frame)
}

func (o *observer) followHistory(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-o.outdated:
			o.readHistories(ctx)
		case <-time.After(historyPeriod):
			o.readHistories(ctx)
		case <-ctx.Done():
		}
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
	o.feed.setView(o.view())
}

// view needs the lock held.
func (o *observer) view() view {
	c := o.config
	v := view{Fleet: c.Name, Role: c.Role, MayPublish: c.mayPublish(), App: c.App, Histories: o.histories, Nodes: []nodeView{}}
	for _, node := range o.nodes {
		var canary release.Selectors
		if history := o.histories[node.App]; len(history) > 0 {
			canary = history[0].Selectors
		}
		node.LastSeen = encodable(node.LastSeen)
		v.Nodes = append(v.Nodes, nodeView{node, len(canary) > 0 && !canary.Pick(node.ID, node.Name, node.Tags)})
	}
	return v
}

// encodable drops a time that JSON has no form for, so that one node's wrong clock cannot blank the page.
func encodable(t time.Time) time.Time {
	t = t.UTC()
	if t.Year() < 0 || t.Year() > 9999 {
		return time.Time{}
	}
	return t
}
