package record

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func same[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func refused(t *testing.T, s *Set, raw []byte, why string) {
	t.Helper()
	learnt, err := s.Merge(Batch{Records: [][]byte{raw}})
	if len(learnt.Records) > 0 || err == nil || !strings.Contains(err.Error(), why) {
		t.Errorf("took %d records with the error %v, want a refusal with %q", len(learnt.Records), err, why)
	}
}

var (
	owner  = must(trust.NewFleet("shop"))
	member = owner.Invite("tills", trust.Member)
	colour = Key{Kind: Setting, App: "till", Name: "colour"}
)

// writer is a home with a set of its own.
type writer struct {
	*Set
	Signer
	last Version
}

func newWriter(name string, as *trust.Membership) *writer {
	return &writer{Set: NewSet(owner.Fleet, trust.Revocations{}), Signer: Signer{Membership: as, Author: name}}
}

func (w *writer) sign(changes ...Change) []*Record {
	w.last = w.Next(w.last, changes...)
	return must(w.Sign(w.Signer, Stamp{w.Author, w.last}, changes...))
}

func (w *writer) write(changes ...Change) []*Record {
	records := w.sign(changes...)
	must(w.Merge(w.Batch(records...)))
	return records
}

func (w *writer) paint(text string) []*Record {
	return w.write(PlainSetting("till", "", "colour", text))
}

func (w *writer) take(from *writer) { _, _ = w.Merge(from.Batch(from.All()...)) }

func (w *writer) colour() string {
	if r := w.Get(colour); r != nil {
		text, _ := r.Text()
		return text
	}
	return ""
}

func nodeID(key ed25519.PrivateKey) string { return trust.NodeID(key.Public().(ed25519.PublicKey)) }

func TestSetsAgreeWhateverTheOrder(t *testing.T) {
	for seed := range uint64(10) {
		random := rand.New(rand.NewPCG(seed, 0))
		writers := []*writer{newWriter("a", owner.Membership()), newWriter("b", owner.Membership()), newWriter("c", owner.Membership())}
		var all []*Record
		for i := range 12 {
			w := writers[random.IntN(3)]
			if random.IntN(2) == 0 {
				w.take(writers[random.IntN(3)])
			}
			change := PlainSetting("till", "", fmt.Sprint(random.IntN(2)), fmt.Sprint(i))
			change.Deleted = random.IntN(5) == 0
			all = append(all, w.write(change)...)
		}
		for _, w := range writers {
			random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
			must(w.Merge(w.Batch(all...)))
			same(t, fmt.Sprint("the digests of seed ", seed), string(w.Digest()), string(writers[0].Digest()))
		}
	}
}

func TestAChangeMadeApartIsAConflictUntilTheNext(t *testing.T) {
	a, b := newWriter("a", owner.Membership()), newWriter("b", owner.Membership())
	first := a.paint("red")
	b.take(a)
	a.paint("green")
	a.paint("blue")
	b.paint("pink")
	a.take(b)
	same(t, "the higher counter", a.colour(), "blue")
	if c := a.Conflicts(); len(c) != 1 || !strings.Contains(c[0].String(), `"blue" by owner@a holds, and "pink" by owner@b does not`) {
		t.Fatalf("the conflicts are %v", c)
	}
	b.take(a)
	b.paint("pink")
	a.take(b)
	must(a.Merge(a.Batch(first...)))
	same(t, "the value", a.colour(), "pink")
	same(t, "the records", len(a.All()), 1)
}

func TestAWritersLaterChangeWinsThoughItHasNotSeenItsEarlier(t *testing.T) {
	a := newWriter("a", owner.Membership())
	a.paint("red")
	earlier := a.paint("green")
	a.Set = NewSet(owner.Fleet, trust.Revocations{})
	a.paint("blue")
	must(a.Merge(a.Batch(earlier...)))
	same(t, "the value", a.colour(), "blue")
	same(t, "the conflicts", len(a.Conflicts()), 0)
}

func TestOnlyTheRightSignerCounts(t *testing.T) {
	s, key := NewSet(owner.Fleet, trust.Revocations{}), trust.NewKey()
	sign := func(signer Signer, m message) []byte { return must(signer.sign(m)) }
	setting, node := message{Change: PlainSetting("till", "", "colour", "red")}, Signer{Membership: member, NodeKey: key}
	pretender := *member
	pretender.Grant.Role = trust.Publisher
	refused(t, s, sign(Signer{Membership: &pretender}, setting), "signature")
	refused(t, s, sign(node, setting), "signature")
	refused(t, s, sign(Signer{Membership: must(trust.NewFleet("other")).Membership()}, setting), "another fleet")
	refused(t, s, bytes.Replace(sign(Signer{Membership: owner.Membership()}, setting), []byte("red"), []byte("tan"), 1), "signature")
	for _, kind := range []Kind{Setting, Tag, Pin, reviewKey.Kind} {
		refused(t, s, sign(node, message{Change: Change{Key: Key{Kind: kind, Node: nodeID(key), Own: true}}}), "malformed")
	}
	refused(t, s, sign(node, message{Change: Change{Key: Key{Kind: "passed", Node: nodeID(trust.NewKey()), Own: true}}}), "another node")
	setting.Generation = 1
	refused(t, s, sign(Signer{Membership: owner.Membership()}, setting), "claims generation 1")
	if _, err := s.Sign(Signer{Membership: member}, Stamp{}, setting.Change); !errors.Is(err, trust.ErrNotPublisher) {
		t.Errorf("a member's signing gave %v", err)
	}
}

func TestANodeHasRoomForAFewSmallRecords(t *testing.T) {
	w := newWriter("n", member)
	w.NodeKey = trust.NewKey()
	fact := func(name string, size int) Change {
		return Change{Key: Key{Kind: "passed", Node: nodeID(w.NodeKey), Name: name, Own: true}, Value: make([]byte, size)}
	}
	for i := range maxOwnKeys {
		w.write(fact(fmt.Sprint(i), maxOwnValue))
	}
	refused(t, w.Set, w.sign(fact("more", 1))[0].raw, "no room")
	refused(t, w.Set, must(w.Signer.sign(message{Change: fact("0", maxOwnValue+1)})), "limit")
	w.write(fact("0", 1))
	same(t, "a replaced value", len(w.Get(fact("0", 0).Key).Value), 1)
}

func TestAFullSetTakesOnlyWhatDoesNotGrowIt(t *testing.T) {
	w := newWriter("a", owner.Membership())
	w.paint("a long name for a colour")
	w.size[false] = maxPublished
	refused(t, w.Set, w.sign(PlainSetting("till", "", "more", ""))[0].raw, "16 MiB")
	w.write(Change{Key: colour, Deleted: true})
	same(t, "the value", w.colour(), "")
}

func TestARevokedPublishersRecordsEndWithTheReview(t *testing.T) {
	rogue, a, away := newWriter("r", owner.Invite("rogue", trust.Publisher)), newWriter("a", owner.Membership()), newWriter("n", member)
	rogue.last.Counter = maxCounter - 2
	rogue.write(PlainSetting("till", "", "colour", "red"), Change{Key: Key{Kind: Pin, App: "till", Node: "n"}})
	a.take(rogue)
	unseen := rogue.write(PlainSetting("till", "", "unseen", "x"))[0]
	away.take(rogue)
	revocation := Batch{Revocations: owner.Revoke(trust.Revocations{}, rogue.Membership.Grant.ID).Raw}
	must(a.Merge(revocation))
	must(away.Merge(revocation))
	same(t, "the pin", away.Pinned("till", "n"), false)
	same(t, "the setting before the review", away.colour(), "red")
	same(t, "what is passed on", len(away.IDs(false)), 0)
	refused(t, a.Set, unseen.raw, "revoked")

	changes, void := a.Review()
	same(t, "the void records", len(void), 2)
	a.write(changes...)
	away.take(a)
	same(t, "the signer after it", away.Get(colour).SignerName, "owner")
	same(t, "what the owner never saw", away.Get(unseen.Key), nil)
	same(t, "the pin after it", away.Pinned("till", "n"), false)
	learnt, _ := a.KeepVoid(a.Batch(unseen))
	same(t, "what a later review would sign", len(learnt.Records), 0)
	ids := a.IDs(false)
	same(t, "the last to be passed on", a.Find(ids[len(ids)-1]).Key, reviewKey)
}

func TestWhatANodeGets(t *testing.T) {
	w, key, other := newWriter("a", owner.Membership()), trust.NewKey(), trust.NewKey()
	id, public := nodeID(key), key.Public().(ed25519.PublicKey)
	secret := must(SecretSetting(owner.Fleet, "till", id, public, "d", "hunter2"))
	var changes []Change
	for _, name := range []string{"a", "b", "c", "d"} {
		changes = append(changes, PlainSetting("till", "", name, "app"), PlainSetting("other", "", "e", "other"))
	}
	records := w.write(append(changes, PlainSetting("till", id, "c", "own"), secret)...)
	plain, secrets, err := w.Settings("till", key, map[string]string{"b": "started", "c": "started"})
	same(t, "its settings", fmt.Sprint(plain, secrets, err), "map[a:app b:started c:own] map[d:hunter2] <nil>")
	same(t, "whether the record shows the secret", bytes.Contains(records[len(records)-1].raw, []byte("hunter2")), false)

	// A ciphertext opens for no other node, and under no other key.
	moved, renamed := secret, secret
	moved.Node, renamed.Name = nodeID(other), "a"
	w.write(moved, renamed)
	for _, key := range []ed25519.PrivateKey{key, other} {
		if _, secrets, err := w.Settings("till", key, nil); err == nil || secrets["a"] != "" || key.Equal(other) && len(secrets) > 0 {
			t.Errorf("got the secrets %v, and the error %v", secrets, err)
		}
	}
	if _, err := SecretSetting(owner.Fleet, "till", id, other.Public().(ed25519.PublicKey), "d", "x"); err == nil {
		t.Error("a secret was encrypted to a key that is not the node's")
	}
}

func TestALaterFormatIsPassedOnAndNotUsed(t *testing.T) {
	w := newWriter("a", owner.Membership())
	signed := must(w.Membership.Sign(purpose, wire.Marshal(message{Format: format + 1, Change: PlainSetting("till", "", "colour", "red")})))
	must(w.Merge(Batch{Records: [][]byte{wire.Marshal(envelope{Signed: signed})}}))
	same(t, "the value", w.colour(), "")
	same(t, "what is passed on", len(w.IDs(false)), 1)
}

func FuzzRecord(f *testing.F) {
	w := newWriter("a", owner.Membership())
	r := w.paint("red")[0]
	f.Add(r.raw)
	f.Add(r.Saved())
	f.Add(wire.Marshal(r.message))
	f.Fuzz(func(t *testing.T, data []byte) {
		s := NewSet(owner.Fleet, trust.Revocations{})
		if learnt, _ := s.Merge(Batch{Records: [][]byte{data}}); len(learnt.Records) > 0 && learnt.Records[0].ID != r.ID {
			t.Error("took a record that nobody signed")
		}
		_, _ = s.Load(data)
		_, _ = s.Merge(Batch{Records: [][]byte{wire.Marshal(envelope{Signed: must(w.Membership.Sign(purpose, data))})}})
		_, _, _ = s.Settings("till", trust.NewKey(), nil)
		_ = fmt.Sprint(s.Conflicts(), s.Tags("", nil))
	})
}
