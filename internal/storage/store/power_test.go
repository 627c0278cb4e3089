package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/golden"
)

const sector = 512

// powerCuts stands between a store and its disk. At each sync it makes the folders that a power cut
// just before could leave, in which each unsynced sector is old, new or garbage, and opens them.
type powerCuts struct {
	t       *testing.T
	rng     *rand.Rand
	dir     string
	durable map[string][]byte

	states    []map[string][]byte // after each write
	committed int                 // the first of them that a cut may leave
	cuts      int
}

func recordsOf(s Store) map[string][]byte {
	records := map[string][]byte{}
	for _, key := range must(s.Keys("")) {
		records[key] = must(s.Get(key))
	}
	return records
}

func (p *powerCuts) read(name string) []byte {
	data, _ := os.ReadFile(filepath.Join(p.dir, name))
	return data
}

func (p *powerCuts) open() Store {
	s := must(open(p.dir, func(name string) {
		if p.durable != nil {
			p.cut(name)
			p.durable[name] = p.read(name)
		}
	}))
	if p.durable == nil {
		p.durable = map[string][]byte{databaseFile: p.read(databaseFile), journalFile: p.read(journalFile)}
		p.states = append(p.states, recordsOf(s))
	}
	return s
}

// mix tears only the pages that were written, and among them those that torn picks.
func (p *powerCuts) mix(old, written []byte, torn func(page int) bool, untorn []byte) []byte {
	size := os.Getpagesize()
	mixed := append(slices.Clone(untorn), make([]byte, max(0, len(written)-len(untorn)))...)
	old = append(slices.Clone(old), make([]byte, max(0, len(written)-len(old)))...)
	// Mostly one outcome, since a disk that garbles every sector tests little.
	usual := p.rng.IntN(2)
	for at := 0; at+size <= len(written); at += size {
		if !torn(at/size) || bytes.Equal(old[at:at+size], written[at:at+size]) {
			continue
		}
		for i := at; i < at+size; i += sector {
			outcome := usual
			if p.rng.IntN(8) == 0 {
				outcome = p.rng.IntN(3)
			}
			copy(mixed[i:i+sector], [][]byte{old[i:], written[i:], random(byte(i), sector)}[outcome])
		}
	}
	return mixed
}

func (p *powerCuts) cut(syncing string) {
	old, written := p.durable[databaseFile], p.read(databaseFile)
	databases := [][]byte{old}
	if syncing == databaseFile {
		// bbolt syncs twice: its data, and then a header.
		databases = [][]byte{
			p.mix(old, written, func(page int) bool { return page >= 2 }, old),
			p.mix(old, written, func(page int) bool { return page < 2 }, written),
		}
	}
	for _, database := range databases {
		p.cuts++
		dir := filepath.Join(p.dir, "cut")
		check(errors.Join(os.RemoveAll(dir), os.MkdirAll(filepath.Join(dir, valuesDir), dirMode)))
		for _, file := range must(filepath.Glob(filepath.Join(p.dir, valuesDir, "*"))) {
			check(os.Link(file, filepath.Join(dir, valuesDir, filepath.Base(file))))
		}
		journal := p.mix(p.durable[journalFile], p.read(journalFile), func(int) bool { return true }, p.durable[journalFile])
		check(errors.Join(os.WriteFile(filepath.Join(dir, databaseFile), database, fileMode), os.WriteFile(filepath.Join(dir, journalFile), journal, fileMode)))
		p.examine(dir)
	}
}

func (p *powerCuts) examine(dir string) {
	s := must(Open(dir))
	found := recordsOf(s)
	if s.Lost() || !slices.ContainsFunc(p.states[p.committed:], func(state map[string][]byte) bool { return maps.EqualFunc(state, found, bytes.Equal) }) {
		p.t.Fatalf("cut %d left none of the states from %d to %d; notice %q", p.cuts, p.committed, len(p.states)-1, s.Notice())
	}
	// What the cut left in the journal must not come back behind a later commit.
	found["after"] = []byte("the cut")
	check(errors.Join(s.Commit(map[string][]byte{"after": found["after"]}), diskOf(s).detach()))
	s = must(Open(dir))
	if s.Lost() || !maps.EqualFunc(found, recordsOf(s), bytes.Equal) {
		p.t.Fatalf("a commit after cut %d was not kept whole; notice %q", p.cuts, s.Notice())
	}
	check(diskOf(s).detach())
}

func (p *powerCuts) work(writes int) {
	s := p.open()
	for range writes {
		changes, next := map[string][]byte{}, maps.Clone(p.states[len(p.states)-1])
		for range 1 + p.rng.IntN(3) {
			key, size := fmt.Sprint("key", p.rng.IntN(6)), []int{-1, 0, 20, 20, 20, 5000, maxInline, maxInline + 1}[p.rng.IntN(8)]
			changes[key] = nil
			delete(next, key)
			if size >= 0 {
				changes[key] = random(byte(p.rng.Int()), size)
				next[key] = changes[key]
			}
		}
		p.states = append(p.states, next)
		if p.rng.IntN(3) == 0 {
			check(s.Write(changes))
		} else {
			check(s.Commit(changes))
			p.committed = len(p.states) - 1
		}
		switch p.rng.IntN(8) {
		case 0:
			check(diskOf(s).detach())
			s = p.open()
		case 1:
			p.cut("")
		}
	}
	check(s.Close())
	p.committed = len(p.states) - 1
	p.cut("")
}

func TestAPowerCutAtAnySyncLosesNoCommit(t *testing.T) {
	for seed := range uint64(3) {
		p := &powerCuts{t: t, rng: rand.New(rand.NewPCG(seed, 0)), dir: t.TempDir()}
		if p.work(30); p.cuts < 25 {
			t.Errorf("only %d cuts", p.cuts)
		}
	}
}

func format1Store(t *testing.T) string {
	home := t.TempDir()
	golden.Home(t, "till", home)
	return filepath.Dir(must(filepath.Glob(filepath.Join(home, "fleets", "*", "nodes", "*", databaseFile)))[0])
}

func TestAPowerCutInTheMigrationFromFormat1LosesNothing(t *testing.T) {
	for seed := range uint64(8) {
		p := &powerCuts{t: t, rng: rand.New(rand.NewPCG(seed, 1)), dir: format1Store(t)}
		p.work(2)
		s := must(Open(p.dir))
		if len(p.states[0]) == 0 || must(diskOf(s).db.stamp()) == 0 {
			t.Errorf("the store had %d records, and must now be in format 2", len(p.states[0]))
		}
		check(s.Close())
	}
}

func TestTheFolderIsSyncedUnlessAnEarlierCommitHasDoneSo(t *testing.T) {
	dir := t.TempDir()
	expect := func(dir, when string, synced bool) Store {
		s := must(Open(dir))
		if diskOf(s).dirSynced != synced {
			t.Errorf("%s: the folder counts as synced: %v", when, !synced)
		}
		return s
	}
	check(expect(dir, "new", false).Close())
	s := expect(dir, "with no commit yet", false)
	check(errors.Join(s.Commit(map[string][]byte{"key": {1}}), diskOf(s).detach()))
	check(expect(dir, "with a commit in the journal", true).Close())
	check(expect(dir, "with a commit in the database", true).Close())
	check(os.Remove(filepath.Join(dir, journalFile)))
	check(expect(dir, "with a journal that is made anew", false).Close())
	check(expect(format1Store(t), "in format 1", false).Close())
}
