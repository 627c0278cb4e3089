package record

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
)

// Next returns a version above those of the set's records of these changes' keys, and above last.
func (s *Set) Next(last Version, changes ...Change) Version {
	next := Version{Generation: s.Revocations().Generation}
	versions := []Version{last}
	for _, change := range changes {
		for _, r := range s.Rivals(change.Key) {
			if !s.Void(r) {
				versions = append(versions, r.Version)
			}
		}
	}
	for _, version := range versions {
		if version.Generation == next.Generation {
			next.Counter = max(next.Counter, version.Counter)
		}
	}
	next.Counter++
	return next
}

// Sign makes records that replace all that the set has for their keys. It takes none of them in.
func (s *Set) Sign(signer Signer, stamp Stamp, changes ...Change) ([]*Record, error) {
	records := make([]*Record, len(changes))
	for i, change := range changes {
		raw, err := signer.sign(message{Change: change, Stamp: stamp, Seen: seen(s.Rivals(change.Key), stamp.Writer)})
		if err != nil {
			return nil, err
		}
		if records[i], err = verify(raw, s.fleet); err != nil {
			return nil, fmt.Errorf("the %s %q: %w", change.Kind, change.Name, err)
		}
	}
	return records, nil
}

// seen joins the version vectors of records, for writer's next. Past its limit it drops the oldest entries.
func seen(records []*Record, writer string) []Stamp {
	latest := map[string]Stamp{}
	for _, r := range records {
		for _, stamp := range append(slices.Clone(r.Seen), r.Stamp) {
			if stamp.Writer != writer && stamp.Compare(latest[stamp.Writer].Version) > 0 {
				latest[stamp.Writer] = stamp
			}
		}
	}
	stamps := slices.SortedFunc(maps.Values(latest), func(a, b Stamp) int { return cmp.Or(b.Compare(a.Version), cmp.Compare(a.Writer, b.Writer)) })
	return stamps[:min(len(stamps), maxSeen)]
}
