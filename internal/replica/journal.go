package replica

import (
	"maps"

	"github.com/luat-go/luat-go/crdt"
)

// A new snapshot is written once the old one and its deltas pass foldFactor times its size, plus foldSlack.
const (
	foldFactor     = 1.5
	foldSlack      = 64 << 10
	recordOverhead = 64 // about what a key-value store adds to a delta
)

// Update is what to store so that New gives the data as it was at Unsaved.
type Update struct {
	// Data is nil if nothing has changed.
	Data []byte
	// Whole says that Data is a snapshot, which replaces all that is stored. Otherwise it is one more delta.
	Whole bool

	owner    *Data
	number   uint64
	estimate int // the store's Size
}

// Unsaved returns every change, local or merged, that no Stored update has held. So after a failed
// write, just call it again. Its cost follows those changes, unless it gives a snapshot. It does that
// if asked to, if nothing is stored yet, or if the stored bytes have grown well past a snapshot's.
func (d *Data) Unsaved(whole bool) Update {
	d.mu.Lock()
	defer d.mu.Unlock()
	update := d.journal.next(whole)
	update.owner = d
	return update
}

// Size estimates that of a snapshot.
func (d *Data) Size() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return int(d.journal.snapshotSize())
}

// Stored says that the update is on disk.
func (u Update) Stored() {
	if u.Data != nil {
		u.owner.mu.Lock()
		defer u.owner.mu.Unlock()
		u.owner.journal.confirm(u)
	}
}

// journal knows what has changed since the data was last stored, and how much is stored.
type journal struct {
	store   *crdt.Store
	dots    crdt.DotSet       // touched since the latest update
	objects map[string]uint64 // those with a visible change that is not stored, and the update that is to hold it

	updates     uint64     // how many have been made
	unconfirmed crdt.Spans // in the latest, until it is stored
	wholeDue    bool

	stored                 int // bytes of the snapshot and its deltas
	snapshot, baseEstimate int // the snapshot's bytes, and the store's Size then
}

func (j *journal) load(records [][]byte) error {
	j.objects = map[string]uint64{}
	for i, record := range records {
		if i == 0 && len(record) == 0 {
			continue
		}
		if err := j.store.Load(record); err != nil {
			return err
		}
		j.confirm(Update{Data: record, Whole: i == 0, estimate: j.store.Size()})
	}
	return nil
}

func (j *journal) next(whole bool) Update {
	j.dots.Add(j.unconfirmed...)
	j.unconfirmed, j.wholeDue = j.dots.Take(), j.wholeDue || whole
	if len(j.unconfirmed) == 0 && !j.wholeDue {
		return Update{}
	}
	j.updates++
	if !j.wholeDue && j.stored > 0 {
		delta := j.store.Encode(j.unconfirmed)
		if float64(j.stored+len(delta)) <= foldFactor*j.snapshotSize()+foldSlack {
			return Update{Data: delta, number: j.updates}
		}
	}
	j.wholeDue = true
	return Update{Data: j.store.Encode(j.store.Seen()), Whole: true, number: j.updates, estimate: j.store.Size()}
}

// snapshotSize estimates a new snapshot. The store's own estimate can be far too low, which would
// fold at every change. So the stored snapshot is a floor, which sinks only as the data shrinks.
func (j *journal) snapshotSize() float64 {
	estimate := float64(j.store.Size())
	return max(estimate, float64(j.snapshot)*min(1, estimate/float64(max(1, j.baseEstimate))))
}

func (j *journal) confirm(u Update) {
	if u.Whole {
		j.stored, j.snapshot, j.baseEstimate = 0, len(u.Data), u.estimate
	}
	j.stored += len(u.Data) + recordOverhead
	if u.number == j.updates {
		j.unconfirmed, j.wholeDue = nil, false
	}
	maps.DeleteFunc(j.objects, func(_ string, number uint64) bool { return number <= u.number })
	if len(j.objects) == 0 {
		j.objects = map[string]uint64{} // a map that was once large stays slow to walk
	}
}
