package luaval

import (
	"encoding/binary"
	"hash/maphash"
	"unsafe"

	lua "github.com/yuin/gopher-lua"
)

var fingerprintSeed = maphash.MakeSeed()

// fingerprinter hashes what is saved of one table, to find the writes that went past the barrier.
// It names tables and long strings by address. The graph keeps those alive, so no address is used again.
type fingerprinter struct{ writer }

func newFingerprinter(classes *Classes) *fingerprinter {
	f := new(fingerprinter)
	f.writer = writer{classes: classes, shared: f}
	return f
}

func (f *fingerprinter) of(t *lua.LTable) uint64 {
	f.out = f.out[:0]
	f.entries(t)
	return maphash.Bytes(fingerprintSeed, f.out)
}

func (f *fingerprinter) table(t *lua.LTable) {
	f.out = binary.AppendUvarint(append(f.out, tagSameTable), uint64(uintptr(unsafe.Pointer(t))))
}

func (f *fingerprinter) longString(text string) {
	f.numbered(tagSameString, len(text))
	f.out = binary.AppendUvarint(f.out, uint64(uintptr(unsafe.Pointer(unsafe.StringData(text)))))
}

// takeFingerprints gives one to each table that has none.
func (g *graph) takeFingerprints() {
	g.fingerprinted = true
	f := newFingerprinter(g.classes)
	for t, n := range g.tables {
		if n.fingerprint == 0 {
			n.fingerprint = f.of(t)
		}
	}
}

// altered returns the tables that no longer match their fingerprints, in the order of their ids.
func (g *graph) altered() (tables []*lua.LTable) {
	f := newFingerprinter(g.classes)
	for t, n := range g.tables {
		if f.of(t) != n.fingerprint {
			n.fingerprint, tables = 0, append(tables, t)
		}
	}
	return g.inOrder(tables)
}
