package mesh

import (
	"maps"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/wire"
)

const (
	// A batch of up to maxPushed records goes whole to every neighbour. A larger
	// one goes as a digest, and each neighbour asks just one of its own for each record.
	maxPushed    = 64
	recordsFrame = 256 << 10
	gapPerMember = 2 * time.Millisecond
	maxFloodGap  = 2 * time.Second
	maxBackoff   = 4
)

// The first byte of a digest, a want or a batch of records.
const (
	flagWhole  = 1 << iota // part of the exchange of whole directories on a new link
	flagAnswer             // the last of the records that a want asked for
)

// asked is a record that is on its way from a neighbour.
type asked struct {
	version version
	from    *peer
	want    int // the number of the want on that link
}

// flooder exchanges records with the neighbours, so that every directory comes to hold the newest.
type flooder struct {
	self  *identity
	loop  *loop
	links *linkSet
	dir   *directory
	own   *ownRecord

	pending map[string]*peer // ids to flood, with the neighbour that each came from
	asked   map[string]asked
	flooded time.Time
	backoff int  // floods in close succession
	settled bool // a whole directory has arrived, so the next is not urgent
}

// gap is the least time between two floods. The first change after a quiet time
// goes at once. While changes keep coming, as when many nodes join, the gap widens,
// since a flood costs a wake-up at every neighbour however little it holds.
func (f *flooder) gap() time.Duration {
	return min(gapPerMember*time.Duration((1+f.dir.graph.Reach())*(1+f.backoff)), maxFloodGap)
}

func (f *flooder) stepSoon() { f.loop.stepAt(f.loop.stepped.Add(f.gap())) }

// issue makes this node's next record now.
func (f *flooder) issue(above version) {
	if f.own.issue(above) {
		f.pending[f.self.id] = nil
	}
}

func (f *flooder) issueIfDue() {
	if f.own.isDue() {
		f.issue(0)
	}
}

// reissue has this node's next record made at the next flood.
func (f *flooder) reissue() {
	f.own.due = f.loop.now()
	f.stepSoon()
}

// relink puts the active links in the graph and in this node's record.
func (f *flooder) relink() {
	if f.loop.closed() { // or a last Snapshot would show everyone leaving
		return
	}
	next := &f.own.next
	next.Links, next.Relayed = nil, len(f.links.direct()) < len(f.links.active)
	for _, p := range f.links.active {
		next.Links = append(next.Links, p.ID)
	}
	f.dir.graph.SetLinks(next.Links)
	f.reissue()
}

// merge takes a record or a tombstone, and passes it on if it is new. from is nil if this node made it.
func (f *flooder) merge(in envelope, from *peer) {
	if in.id == f.self.id {
		if f.own.contest(in) {
			f.issue(in.version)
			f.stepSoon()
		}
	} else if f.dir.merge(in) {
		if !f.self.client || from == nil {
			f.pending[in.id] = from
		}
		f.stepSoon()
	}
}

func (f *flooder) floodIfDue() {
	if (len(f.pending) > 0 || f.own.isDue()) && f.loop.reached(f.flooded.Add(f.gap())) {
		f.flood()
	}
}

// flood passes on what has changed since the last time.
func (f *flooder) flood() {
	f.issueIfDue()
	if len(f.pending) == 0 {
		return
	}
	now := f.loop.now()
	if now.Sub(f.flooded) < 2*f.gap() {
		f.backoff = min(f.backoff+1, maxBackoff)
	} else {
		f.backoff = 0
	}
	f.flooded = now
	ids := slices.Collect(maps.Keys(f.pending))
	var digest []byte
	if len(ids) > maxPushed {
		digest = f.digest(ids)
	}
	for _, p := range f.links.byID {
		switch {
		case !p.ready:
		case digest != nil:
			p.sendControl(kindDigest, 0, digest)
		default:
			f.sendRecords(p, slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return f.pending[id] == p }), 0)
		}
	}
	f.pending = map[string]*peer{}
}

func (f *flooder) versionOf(id string) version {
	if id == f.self.id {
		return f.own.version
	}
	v, _ := f.dir.graph.Get(id)
	return version(v)
}

func (f *flooder) digest(ids []string) (digest []byte) {
	for _, id := range ids {
		digest = appendStamp(digest, id, f.versionOf(id))
	}
	return digest
}

// offerDirectory starts the exchange on a new link. A client, which knows nothing, gets the records outright.
func (f *flooder) offerDirectory(p *peer) {
	if f.self.client {
		return
	}
	f.issueIfDue()
	ids := append(make([]string, 0, f.dir.graph.Len()+1), f.self.id)
	for id := range f.dir.graph.All() {
		ids = append(ids, id)
	}
	if p.Client {
		f.dir.refresh()
		f.sendRecords(p, ids, flagWhole)
		return
	}
	// A clone must see its rival's record even when its own is newer.
	if r := f.dir.record(p.ID); r != &noRecord && r.Boot != p.Boot {
		f.sendRecords(p, []string{p.ID}, 0)
	}
	p.sendControl(kindDigest, flagWhole, f.digest(ids))
}

// offerToClone sends this node's record to another process that holds its key.
func (f *flooder) offerToClone(p *peer) {
	_, first := f.own.noteRival(p.Boot)
	if first {
		f.issue(0)
		f.stepSoon()
	}
	if !f.own.cloned {
		f.sendRecords(p, []string{f.self.id}, 0)
	}
}

// sendRecords puts flags on the last frame, which it sends even if that is empty.
func (f *flooder) sendRecords(p *peer, ids []string, flags byte) {
	var body []byte
	now := f.loop.now()
	for _, id := range ids {
		if len(body) > recordsFrame {
			p.sendControl(kindRecords, 0, body)
			body = nil
		}
		if id == f.self.id {
			body = envelope{id: id, version: f.own.version, raw: f.own.raw}.appendTo(body)
		} else if v, e := f.dir.graph.Get(id); e != nil {
			body = e.envelope(id, version(v), now).appendTo(body)
		}
	}
	if len(body) > 0 || flags != 0 {
		p.sendControl(kindRecords, flags, body)
	}
}

func (f *flooder) handleDigest(p *peer, flags byte, body []byte) error {
	if p.Client {
		return nil
	}
	var want []byte
	err := readEnvelopes(body, false, func(e envelope) {
		if e.version > f.versionOf(e.id) && e.version > f.asked[e.id].version && len(f.asked) < maxMembers {
			f.asked[e.id] = asked{e.version, p, p.wants}
			want = wire.AppendBytes(want, e.id)
		}
	})
	if len(want) > 0 {
		p.wants++
		p.sendControl(kindWant, flags&flagWhole, want)
	} else if flags&flagWhole != 0 {
		f.synced(p)
	}
	return err
}

func (f *flooder) handleWant(p *peer, flags byte, body []byte) error {
	var ids []string
	in := wire.NewReader(body)
	for !f.self.client && len(in.Rest()) > 0 && len(ids) <= maxMembers {
		ids = append(ids, in.Text())
	}
	f.sendRecords(p, ids, flags&flagWhole|flagAnswer)
	return in.Err()
}

func (f *flooder) handleRecords(p *peer, flags byte, body []byte) error {
	err := readEnvelopes(body, true, func(e envelope) {
		if !p.Client || e.version.state() == forgotten {
			f.merge(e, p)
		}
	})
	if flags&flagAnswer != 0 && p.answers < p.wants {
		f.stopWaiting(p, p.answers+1)
	}
	if flags&flagWhole != 0 {
		f.synced(p)
	}
	f.loop.progress.Broadcast()
	return err
}

// stopWaiting forgets what the first wants sent to a neighbour asked for. It answers them in order.
func (f *flooder) stopWaiting(p *peer, wants int) {
	p.answers = wants
	maps.DeleteFunc(f.asked, func(_ string, a asked) bool { return a.from == p && a.want < wants })
	if len(f.asked) == 0 {
		f.asked = map[string]asked{} // a map never shrinks
	}
}

// abandonWants asks the other neighbours for what a lost one did not deliver.
func (f *flooder) abandonWants(lost *peer) {
	if lost.answers == lost.wants {
		return
	}
	f.stopWaiting(lost, lost.wants)
	for _, p := range f.links.active {
		p.sendControl(kindResync, 0, nil)
	}
}

func (f *flooder) synced(p *peer) {
	p.synced = true
	f.loop.progress.Broadcast()
	if f.settled {
		f.stepSoon()
	} else {
		signal(f.loop.wake)
	}
}
