package mesh

import (
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/wire"
)

const (
	maxRivals = 16
	// A new version is flooded after a second or two, and in a large fleet later still:
	// there it costs more than the update itself, and one flood can then carry several.
	promptReach   = 8
	lazyPerMember = 500 * time.Millisecond
	laziest       = 30 * time.Second
)

// ownRecord issues the records of this node, and detects another process that issues them too.
type ownRecord struct {
	self     *identity
	loop     *loop
	log      *logLimiter
	onCloned func()

	next    record    // what the next record will say
	due     time.Time // when to issue it; zero if nothing has changed
	version version   // of the last record
	raw     []byte
	cloned  bool // an older process has this id, so this one issues no more records
}

// rival is another process that issued a record under this node's id: an
// earlier run, or a clone.
type rival struct {
	Boot uint64 `msgpack:"b"`
	// Uptime is how long this process had run when it first heard of the other.
	// It is fixed then, so that both compare the same two numbers.
	Uptime time.Duration `msgpack:"u"`
}

// describe reports whether the change should spread at once. If only the version has changed, it picks a later time.
func (o *ownRecord) describe(d Description, reach int) (urgent bool) {
	old := o.next
	o.next.describe(d)
	if !old.sameRole(&o.next) || old.Version == "" && d.Version != "" {
		return true
	}
	if (d.Version != old.Version || d.Hash != old.Hash) && o.due.IsZero() {
		crowd := min(lazyPerMember*time.Duration(max(0, reach-promptReach)), laziest)
		o.due = o.loop.now().Add(time.Second + o.loop.jitter(time.Second) + crowd)
	}
	return false
}

func (o *ownRecord) isDue() bool { return !o.due.IsZero() && o.loop.reached(o.due) }

// issue makes a record that is newer than the last and than above, and reports whether it did.
func (o *ownRecord) issue(above version) bool {
	o.due = time.Time{}
	if o.self.client || o.cloned {
		return false
	}
	r := o.next
	r.Format, r.Boot, r.Grant, r.Key = recordFormat, o.self.boot, o.self.grant, o.self.key
	o.raw = wire.Marshal(r)
	if len(o.raw) > maxRecord {
		o.log.warn("this node's tags and exports take over 256 KiB, so other nodes are not told of them", "")
		r.Tags, r.Exports = nil, nil
		o.raw = wire.Marshal(r)
	}
	o.version = newVersion(min(max(o.version, above).sequence()+1, maxSequence), o.self.boot)
	return true
}

// contest takes a record or a tombstone under this node's own id, and reports whether a new record must replace it.
//
// A record of another process may be left from an earlier run. Only one that
// names this process as a rival proves a clone: its author was alive after this
// one started. The younger of the two then gives up the id.
func (o *ownRecord) contest(in envelope) bool {
	theirs, err := in.decode(o.self.shared)
	if err != nil || o.cloned || o.self.client {
		return false
	}
	if in.version.state() != live || theirs.Boot == o.self.boot {
		return in.version > o.version
	}
	uptime, first := o.noteRival(theirs.Boot)
	other, named := theirs.rival(o.self.boot)
	if named && (uptime < other.Uptime || uptime == other.Uptime && o.self.boot < theirs.Boot) {
		o.cloned = true
		o.log.logger.Warn("another running node has this node's key; its disk may have been copied", "id", o.self.id)
		go o.onCloned() // not one of the workers, so that the handler may call Close
		return false
	}
	return first || in.version > o.version
}

func (o *ownRecord) noteRival(boot uint64) (uptime time.Duration, first bool) {
	if known, ok := o.next.rival(boot); ok {
		return known.Uptime, false
	}
	uptime, rivals := o.loop.now().Sub(o.loop.started), o.next.Rivals
	o.next.Rivals = append(rivals[max(0, len(rivals)+1-maxRivals):], rival{boot, uptime})
	return uptime, true
}

func (r *record) rival(boot uint64) (rival, bool) {
	if at := slices.IndexFunc(r.Rivals, func(each rival) bool { return each.Boot == boot }); at >= 0 {
		return r.Rivals[at], true
	}
	return rival{}, false
}
