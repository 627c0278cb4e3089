package rollout

import (
	"hash/fnv"
	"regexp"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

const (
	maxFaults = 3
	// maxKnown bounds the faults that are remembered for one release, and maxWatched the handlers in a Trial.
	maxKnown, maxWatched = 32, 4096
)

// Trial counts the faults of a release's handlers during its probation.
type Trial[Handler comparable] struct {
	faults map[Handler]int // negative once it has succeeded
}

// Succeeded records that h works, so that its faults do not fail the release.
func (t *Trial[Handler]) Succeeded(h Handler) { t.set(h, -1) }

// Faulted records a fault, and reports whether that fails the release.
func (t *Trial[Handler]) Faulted(h Handler) bool {
	if count := t.faults[h]; count >= 0 {
		t.set(h, count+1)
	}
	return t.faults[h] >= maxFaults
}

func (t *Trial[Handler]) set(h Handler, count int) {
	if t.faults == nil {
		t.faults = map[Handler]int{}
	}
	if _, watched := t.faults[h]; watched || len(t.faults) < maxWatched {
		t.faults[h] = count
	}
}

// KnownFaults are those that releases have had on this node. The slice is never changed in place.
type KnownFaults []KnownFault

// KnownFault is one kind of fault in one release.
type KnownFault struct {
	Release   blob.Hash `msgpack:"Release"`
	Signature uint64    `msgpack:"Signature"`
}

// incidental matches what differs between two occurrences of a fault: where in the source it is, and numbers.
var incidental = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\S+:\d+: |0x[0-9a-f]+|\d+`) })

func signature(handler, message string) uint64 {
	const longest = 1 << 10
	sum := fnv.New64a()
	_, _ = sum.Write([]byte(handler + "\x00" + incidental().ReplaceAllString(message[:min(len(message), longest)], "")))
	return sum.Sum64()
}

// With adds a fault of r.Current. At the limit the oldest of that release goes.
func (k KnownFaults) With(r Record, handler, message string) KnownFaults {
	fault := KnownFault{r.Current.Content, signature(handler, message)}
	if slices.Contains(k, fault) {
		return k
	}
	k = append(k.Of(r), fault)
	if own := slices.DeleteFunc(slices.Clone(k), func(f KnownFault) bool { return f.Release != fault.Release }); len(own) > maxKnown {
		k = slices.DeleteFunc(k, func(f KnownFault) bool { return f == own[0] })
	}
	return k
}

// Of returns the faults of the current release and of its fallbacks.
func (k KnownFaults) Of(r Record) KnownFaults {
	return slices.DeleteFunc(slices.Clone(k), func(f KnownFault) bool { return f.Release != r.Current.Content && !r.isFallback(f.Release) })
}

// Has reports whether the current release has had this fault.
func (k KnownFaults) Has(r Record, handler, message string) bool {
	return slices.Contains(k, KnownFault{r.Current.Content, signature(handler, message)})
}

// Excuses reports whether a release that the node could go back to has had this fault too.
func (k KnownFaults) Excuses(r Record, handler, message string) bool {
	wanted := signature(handler, message)
	return slices.ContainsFunc(k, func(f KnownFault) bool { return f.Signature == wanted && r.isFallback(f.Release) })
}
