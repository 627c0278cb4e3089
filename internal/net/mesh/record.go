package mesh

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/net/link"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	recordFormat = 1
	maxRecord    = 256 << 10
	maxID        = 64
)

// record is what a node says of itself. It never changes once made, and travels
// as the bytes that its author wrote, so a later release may add fields.
type record struct {
	Format  int               `msgpack:"f"`
	Boot    uint64            `msgpack:"b"`
	Grant   string            `msgpack:"g"`
	Name    string            `msgpack:"n"`
	App     string            `msgpack:"a"`
	Tags    map[string]string `msgpack:"t"`
	Exports []string          `msgpack:"e"`
	Version string            `msgpack:"v"`
	Hash    string            `msgpack:"h"`
	Addrs   []string          `msgpack:"d"`
	Links   []string          `msgpack:"l"`
	Relayed bool              `msgpack:"y"` // some of its links cross a relay
	Relay   string            `msgpack:"r"` // the relay that it uses
	Rivals  []rival           `msgpack:"c"`
	Slow    bool              `msgpack:"s"` // some of its links to nodes are slow
	Key     []byte            `msgpack:"k"` // the node's public key, which the first release leaves out
	Pinned  bool              `msgpack:"p"`
	Roles   Roles             `msgpack:"ro"`

	Platform string `msgpack:"pl"`

	raw []byte
}

var errBadRecord = errors.New("a node's record is malformed")

func decodeRecord(raw []byte) (*record, error) {
	if len(raw) > maxRecord {
		return nil, errBadRecord
	}
	decoded, err := wire.Unmarshal[record](raw)
	if err != nil || len(decoded.Links) > maxPeers || slices.ContainsFunc(decoded.Links, badID) {
		return nil, errBadRecord
	}
	decoded.raw = bytes.Clone(raw)
	return &decoded, nil
}

func badID(id string) bool { return id == "" || len(id) > maxID }

// decode returns nil for a tombstone. The hosts of a simulation keep one copy of each record in shared.
func (e envelope) decode(shared *sync.Map) (*record, error) {
	if e.version.state() >= forgotten {
		return nil, nil
	}
	return link.Cached(shared, e.raw, func() (*record, error) { return decodeRecord(e.raw) })
}

func (r *record) describe(d Description) {
	r.Name, r.App, r.Version, r.Hash, r.Pinned, r.Platform = d.Name, d.App, d.Version, d.Hash, d.Pinned, d.Platform
	r.Tags, r.Exports = maps.Clone(d.Tags), slices.Clone(d.Exports)
}

// sameNode compares all that is worth saving.
func (r *record) sameNode(other *record) bool {
	return r == other || r.Grant == other.Grant && bytes.Equal(r.Key, other.Key) && slices.Equal(r.Addrs, other.Addrs) &&
		r.Version == other.Version && r.Hash == other.Hash && r.sameRole(other)
}

// sameRole compares the descriptions but for Version and Hash.
func (r *record) sameRole(other *record) bool {
	return r.Name == other.Name && r.App == other.App && r.Pinned == other.Pinned && r.Platform == other.Platform &&
		maps.Equal(r.Tags, other.Tags) && slices.Equal(r.Exports, other.Exports)
}

// version orders the records of one node: by its sequence number, then by
// state, then by a part of its boot number, so that clones never tie.
type version uint64

type state uint64

const (
	remembered state = iota // read from a disk: its links mean nothing
	live
	forgotten // a tombstone, with no record
)

const (
	stateShift    = 28
	sequenceShift = 30
	maxSequence   = 1<<(64-sequenceShift) - 2
)

func newVersion(sequence, boot uint64) version {
	return version(sequence<<sequenceShift | boot&(1<<stateShift-1)).as(live)
}

func (v version) sequence() uint64 { return uint64(v >> sequenceShift) }
func (v version) state() state     { return state(v >> stateShift & 3) }

func (v version) as(s state) version { return v&^(3<<stateShift) | version(s<<stateShift) }

// envelope is a record on its way, or with only id and version a line of a digest.
type envelope struct {
	id      string
	version version
	absent  time.Duration // since the sender last saw it online
	raw     []byte
}

const maxAbsence = 100 * 365 * 24 * time.Hour

func appendStamp(out []byte, id string, v version) []byte {
	return binary.AppendUvarint(wire.AppendBytes(out, id), uint64(v))
}

func (e envelope) appendTo(out []byte) []byte {
	seconds := max(e.absent, 0) / time.Second
	return wire.AppendBytes(binary.AppendUvarint(appendStamp(out, e.id, e.version), uint64(seconds)), e.raw)
}

// readEnvelopes calls each for every envelope, or every line of a digest, in data.
func readEnvelopes(data []byte, whole bool, each func(envelope)) error {
	for in := wire.NewReader(data); len(in.Rest()) > 0; {
		e := envelope{id: in.Text(), version: version(in.Uint())}
		if whole {
			e.absent = time.Duration(min(in.Uint(), uint64(maxAbsence/time.Second))) * time.Second
			e.raw = in.Bytes()
		}
		if in.Err() != nil || badID(e.id) || e.version.sequence() > maxSequence {
			return errBadRecord
		}
		each(e)
	}
	return nil
}
