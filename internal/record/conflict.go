package record

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
)

// Conflict is a change that lost to another, which was signed without knowledge of it.
type Conflict struct{ Winner, Loser *Record }

// Conflicts lists those between publishers, in the order of their keys. The next change of a key ends its conflicts.
func (s *Set) Conflicts() (conflicts []Conflict) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key, records := range s.byKey {
		winner := records[0]
		for _, r := range records[1:] {
			if !key.Own && key != reviewKey && (r.Deleted != winner.Deleted || !bytes.Equal(r.Value, winner.Value)) {
				conflicts = append(conflicts, Conflict{winner, r})
			}
		}
	}
	slices.SortStableFunc(conflicts, func(a, b Conflict) int { return a.Winner.Key.compare(b.Winner.Key) })
	return conflicts
}

func (c Conflict) String() string {
	return fmt.Sprintf("%s was changed twice, out of reach of each other: %s by %s holds, and %s by %s does not; change it again to settle that",
		c.Winner.What(), c.Winner.summary(), c.Winner.By(), c.Loser.summary(), c.Loser.By())
}

// What names a record for a person, without its app and its node.
func (r *Record) What() string {
	if r.Name == "" {
		return "the " + string(r.Kind)
	}
	return fmt.Sprintf("the %s %q", r.Kind, r.Name)
}

// By names a record's signer for a person: the invite, and the machine.
func (r *Record) By() string {
	if r.Author == "" {
		return r.SignerName
	}
	return r.SignerName + "@" + r.Author
}

func (r *Record) summary() string {
	text, secret := string(r.Value), false
	if r.Kind == Setting {
		text, secret = r.Text()
	}
	switch {
	case r.Deleted || r.Kind == Tag && text == "":
		return "its removal"
	case secret:
		return "a secret"
	case r.Kind != Setting && r.Kind != Tag:
		return r.What()
	}
	return strconv.Quote(fmt.Sprintf("%.60s", text))
}
