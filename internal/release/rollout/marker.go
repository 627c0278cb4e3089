package rollout

import (
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
)

const (
	maxDeaths = 3
	// MaxManifest is the size of the largest manifest that a CrashMarker holds, so that it fits one block of a disk.
	MaxManifest = 3000
)

// CrashMarker is what a node leaves behind if it dies: which code it was trying, and how often that has happened in a row.
type CrashMarker struct {
	App     string         `msgpack:"App"`
	Suspect release.Target `msgpack:"Suspect"` // zero once the code that runs has lasted a probation
	Attempt uint64         `msgpack:"Attempt"`
	Deaths  int            `msgpack:"Deaths"`
	// Ends counts the runs in a row that died or called os.exit on probation, with no change answered.
	Ends int `msgpack:"Ends,omitempty"`
	// Run is random for each start of the process.
	Run uint64 `msgpack:"Run,omitempty"`
	// Exited says that the marker was left by os.exit, after a clean stop.
	Exited bool `msgpack:"Exited,omitempty"`
	// DownsTried counts the runs of down migrations that were begun and have not ended.
	DownsTried int `msgpack:"Descents"`
	// Manifest is the signed release that names the suspect, which may kill the process before the store has it.
	Manifest []byte `msgpack:"Manifest"`
	// Reached is the highest version that may have run since the node started.
	Reached crdt.Version `msgpack:"Reached"`
}

func (m *CrashMarker) countEnd(last Booted) {
	if m.Suspect == (release.Target{}) {
		return
	}
	if !last.Exited {
		m.Deaths++
	}
	m.Ends++
	if last.Answered {
		m.Ends = 0
	}
}

func (m CrashMarker) crashLooping() bool { return m.Deaths >= maxDeaths }

// Clear records that no release is suspect.
func (m *CrashMarker) Clear() { *m = CrashMarker{App: m.App, Run: m.Run, Reached: m.Reached} }

// Reach records that version may take messages.
func (m *CrashMarker) Reach(version crdt.Version) {
	if version.Compare(m.Reached) > 0 {
		m.Reached = version
	}
}

// suspect records that code of target is about to run, while the fleet wants goal.
func (m *CrashMarker) suspect(target release.Target, goal Goal) {
	var attempt uint64
	if goal.Release != nil {
		attempt = goal.Release.Attempt
	}
	if m.Suspect != target || m.Attempt != attempt {
		m.Suspect, m.Attempt, m.Deaths = target, attempt, 0
	}
}

func (m *CrashMarker) suspectCandidate(goal Goal) {
	m.suspect(goal.Target, goal)
	m.Manifest = goal.Release.Raw
	if len(m.Manifest) > MaxManifest {
		m.Manifest = nil
	}
}

func (t *transition) suspectIfNone(target release.Target) {
	if t.Marker.Suspect == (release.Target{}) {
		t.Marker.suspect(target, t.Goal)
	}
}

// suspectRunning has a crash count against the running version, until that has lasted a probation.
// A goal that has killed the process stays the suspect, or its count would begin anew at each boot.
func (t *transition) suspectRunning() {
	switch {
	case !t.running:
	case t.passed:
		t.Marker.Clear()
	case t.Marker.Deaths == 0 || t.Marker.Suspect != t.Goal.Target || !t.Record.wants(t.Goal):
		t.Marker.suspect(t.Record.Current, t.Goal)
	}
}

// MayMigrateDown reports whether down migrations are worth another run, or have killed the process too often.
func (m CrashMarker) MayMigrateDown() bool { return m.DownsTried < maxDeaths }

// MigratingDown comes within a Start, before down migrations run and again when they have ended. It leads to no action.
type MigratingDown struct{ Ended bool }

func (e MigratingDown) apply(t *transition) {
	t.Marker.DownsTried++
	if e.Ended {
		t.Marker.DownsTried = 0
	}
}
