package rollout

import (
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
)

const uncleanExits = 3

// Vigil is what a node leaves behind if it dies: which code it was trying, and how often that has happened in a row.
type Vigil struct {
	App     string         `msgpack:"App"`
	Suspect release.Target `msgpack:"Suspect"` // zero once the code that runs has lasted a probation
	Attempt uint64         `msgpack:"Attempt"`
	Deaths  int            `msgpack:"Deaths"`
	// Descents counts the runs of down migrations that were begun and have not ended.
	Descents int `msgpack:"Descents"`
	// Manifest is the signed release that names the suspect, which may die before the store has it.
	Manifest []byte `msgpack:"Manifest"`
	// Reached is the highest version that may have run since the node started.
	Reached crdt.Version `msgpack:"Reached"`
}

// Died records that the node found this vigil at its start.
func (v *Vigil) Died() {
	if v.Suspect != (release.Target{}) {
		v.Deaths++
	}
}

// Condemns reports whether the suspect has killed the process often enough to count as failed.
func (v Vigil) Condemns() bool { return v.Deaths >= uncleanExits }

// MayDescend reports whether down migrations are worth another run, or have killed the process too often.
func (v Vigil) MayDescend() bool { return v.Descents < uncleanExits }

// Try records that code of target is about to run.
func (v *Vigil) Try(target release.Target, attempt uint64) {
	if v.Suspect != target || v.Attempt != attempt {
		v.Suspect, v.Attempt, v.Deaths = target, attempt, 0
	}
}

// Acquit records that the suspect, if any, is no longer one.
func (v *Vigil) Acquit() { *v = Vigil{App: v.App, Reached: v.Reached} }

// Reach records that version may take messages.
func (v *Vigil) Reach(version crdt.Version) {
	if version.Compare(v.Reached) > 0 {
		v.Reached = version
	}
}
