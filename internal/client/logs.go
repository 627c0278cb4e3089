package client

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/wire"
)

// clockTolerance is how far a node's clock may differ from this one's before its times are corrected.
const clockTolerance = 2 * time.Second

// logReader merges the logs of several nodes.
type logReader struct {
	nodes   *Nodes
	wanted  func(mesh.Member) bool
	query   logbook.Query
	began   time.Time
	lines   chan []logbook.Entry
	reading map[string]bool // by id
	readers sync.WaitGroup
}

func (n *Nodes) newLogReader(wanted func(mesh.Member) bool, query logbook.Query) *logReader {
	return &logReader{nodes: n, wanted: wanted, query: query, began: n.clock.Now(), lines: make(chan []logbook.Entry), reading: map[string]bool{}}
}

// Logs calls each with the entries of the nodes that wanted picks, merged by time. If the query follows,
// it goes on as entries come, also from nodes that join or return, until ctx ends.
func (n *Nodes) Logs(ctx context.Context, wanted func(mesh.Member) bool, query logbook.Query, each func(logbook.Entry)) {
	r, pasts := n.newLogReader(wanted, query), make(chan []logbook.Entry)
	ctx, cancel := context.WithCancel(ctx)
	defer r.readers.Wait()
	defer cancel()
	r.start(ctx, pasts)

	var merged []logbook.Entry
	for range len(r.reading) {
		select {
		case past := <-pasts:
			merged = append(merged, past...)
		case <-ctx.Done():
			return
		}
	}
	slices.SortStableFunc(merged, func(a, b logbook.Entry) int { return a.Time.Compare(b.Time) })
	if query.Tail > 0 {
		merged = merged[max(0, len(merged)-query.Tail):]
	}
	for _, entry := range merged {
		each(entry)
	}
	if query.Follow {
		r.follow(ctx, each)
	}
}

// FollowLogs calls each with the last tail entries of every node, and with new ones until ctx ends.
// No node waits for another, so only the entries of one node are in order.
func (n *Nodes) FollowLogs(ctx context.Context, tail int, each func(logbook.Entry)) {
	r := n.newLogReader(func(mesh.Member) bool { return true }, logbook.Query{Tail: tail, Follow: true})
	defer r.readers.Wait()
	r.follow(ctx, each)
}

// start reads from each wanted node in reach that has no reader yet. It returns a channel that closes when the nodes change.
func (r *logReader) start(ctx context.Context, past chan<- []logbook.Entry) <-chan struct{} {
	members, changed := r.nodes.members()
	for _, member := range members {
		if member.Online && r.wanted(member) && !r.reading[member.ID] {
			r.reading[member.ID] = true
			r.readers.Go(func() { r.read(ctx, member, past) })
		}
	}
	return changed
}

// follow returns when ctx ends.
func (r *logReader) follow(ctx context.Context, each func(logbook.Entry)) {
	for changed := r.start(ctx, r.lines); ; {
		select {
		case entries := <-r.lines:
			for _, entry := range entries {
				each(entry)
			}
		case <-changed:
			changed = r.start(ctx, r.lines)
		case <-ctx.Done():
			return
		}
	}
}

// read sends a node's stored entries to first, once, and then new ones to r.lines. It resumes after a broken link.
func (r *logReader) read(ctx context.Context, member mesh.Member, first chan<- []logbook.Entry) {
	n, query, out := r.nodes, r.query, first
	var gathered []logbook.Entry
	var last time.Time // of the latest entry, by the node's clock
	deliver := func() {
		select {
		case out <- gathered:
		case <-ctx.Done():
		}
		gathered, out = nil, r.lines
	}
	for again := false; ; again = true {
		seen, heard := last, n.clock.Now()
		err := n.mesh.StreamBulk(ctx, member.ID, protocol.MethodLogs, wire.Marshal(query), func(item []byte) error {
			logs, err := wire.Unmarshal[protocol.Logs](item)
			heard = n.clock.Now()
			offset := heard.Sub(logs.Now)
			for _, entry := range logs.Entries {
				// What was delivered before the break comes again, unless the node's clock has gone back.
				if again && !entry.Time.After(seen) && !seen.After(logs.Now) {
					continue
				}
				last = entry.Time
				if offset.Abs() > clockTolerance {
					entry.Time = entry.Time.Add(offset)
				}
				entry.Node, entry.ID = member.Name, member.ID
				gathered = append(gathered, entry)
			}
			if err == nil && !logs.More {
				deliver()
			}
			return err
		})
		if !again && err != nil && ctx.Err() == nil && out == first && first != r.lines {
			gathered = append(gathered, logbook.Entry{
				Time: heard, Node: member.Name, ID: member.ID, Level: "warn", Source: logbook.SourceNode, Message: "its log could not be read: " + err.Error(),
			})
			deliver()
		}
		if !query.Follow || clock.Sleep(ctx, n.clock, retryPause) != nil {
			return
		}
		query.Since, query.Tail = n.clock.Now().Sub(r.began), 0
	}
}
