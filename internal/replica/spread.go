package replica

import (
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/replica/dots"
)

const (
	batchTime = 4 * time.Millisecond
	// maxTold bounds the list in a push. A node that drops off it may get the change twice.
	maxTold = 96
	// maxRelayedRefill is the largest refill that is pushed on. The peers of
	// a late node most likely have what it fetched, so they get a digest instead.
	maxRelayedRefill = 2048
)

// Receive takes a frame that another node's Data sent. A frame that gives an error changes nothing.
func (d *Data) Receive(from string, data []byte) error {
	f, err := parseFrame(data)
	if err != nil {
		return fmt.Errorf("cannot read shared data from %s: %w", from, err)
	}
	d.mu.Lock()
	defer d.unlock()
	if d.closed || d.config.Send == nil {
		return nil
	}
	p := d.peer(from)
	p.follower, p.unanswered = f.flags&flagPartner != 0, 0
	if f.kind == kindPush {
		d.push(d.merge(f.delta), append(f.numbers, tag(from)))
	} else {
		d.flush()
		d.repair(p, f, len(data))
	}
	if !p.partner && !p.follower {
		d.drop(p)
	}
	return nil
}

// wrote follows each local change.
func (d *Data) wrote() {
	d.changes++
	if len(d.peers) == 0 {
		d.unsent = d.unsent[:0]
	} else if d.endBatch == nil {
		d.endBatch = d.config.Clock.AfterFunc(batchTime, func() {
			d.mu.Lock()
			defer d.unlock()
			d.flush()
		})
	}
}

// flush pushes the local changes that are waiting.
func (d *Data) flush() {
	if d.endBatch != nil {
		d.endBatch()
		d.push(dots.Normalize(d.unsent), nil)
		d.endBatch, d.unsent = nil, nil
	}
}

// push sends news to the peers that were not told, and adds them to the list for those to pass over.
func (d *Data) push(news dots.Spans, told []uint64) {
	if len(news) == 0 {
		return
	}
	untold := slices.DeleteFunc(d.sortedPeers(), func(p *peer) bool { return slices.Contains(told, tag(p.id)) })
	if len(untold) == 0 {
		return
	}
	for _, p := range untold {
		told = append(told, tag(p.id))
	}
	told = told[max(0, len(told)-maxTold):]
	pieces := d.store.Slice(news).Split(frameBudget)
	for _, p := range untold {
		for _, piece := range pieces {
			d.send(p, frame{kind: kindPush, numbers: told, delta: piece})
		}
		d.checkSoon(p)
	}
}

// tag stands for a node in a list. If two collide, one of them waits for a repair.
func tag(id string) uint64 { return uint64(crc32.ChecksumIEEE([]byte(id))) }

// merge applies a remote delta, notes what changed visibly, and returns the dots that were news.
func (d *Data) merge(delta dots.Delta) dots.Spans {
	sums := map[string]float64{}
	for _, entry := range delta.Live {
		if _, noted := sums[entry.Object]; !noted && strings.HasPrefix(entry.Object, Counter+":") {
			sums[entry.Object] = d.store.Sum(entry.Object)
		}
	}
	news, changed := d.store.Merge(delta)
	if len(news) > 0 {
		d.changes++
	}
	for counter, old := range sums {
		if d.store.Sum(counter) != old {
			d.altered = append(d.altered, dots.Slot{Object: counter})
		}
	}
	for _, slot := range changed {
		if _, compared := sums[slot.Object]; !compared {
			d.altered = append(d.altered, slot)
		}
	}
	return news
}
