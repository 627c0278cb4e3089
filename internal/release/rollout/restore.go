package rollout

import "github.com/luat-go/luat-go/internal/release"

type (
	// CheckBackup loads Target, and tells whether it can take the backup's state. It leads to BackupChecked.
	CheckBackup struct{ Target release.Target }
	// EndRestore tells whoever asked for a restore how it went. Saved says that the restored state is on disk.
	EndRestore struct {
		Err   Error
		Saved bool
	}
)

func (CheckBackup) action() {}
func (EndRestore) action()  {}

// RestoreAsked says that a backup is ready to take the place of the app's data. It always leads to one EndRestore.
type RestoreAsked struct{}

func (RestoreAsked) apply(t *transition) {
	switch {
	case !t.Record.Begun():
		t.do(EndRestore{Err: Error{Text: "no release has started on it yet"}})
	case t.phase != idle:
		t.do(EndRestore{Err: Error{Text: "an update is under way or put off; try again after it"}})
	default:
		t.do(CheckBackup{t.Record.Current})
	}
}

// BackupChecked ends a CheckBackup.
type BackupChecked struct{ Err Error }

func (e BackupChecked) apply(t *transition) {
	if e.Err != (Error{}) {
		t.do(Discard{}, EndRestore{Err: e.Err})
		return
	}
	t.report(StageSwapping, "")
	t.start(Start{Reason: Restore, Floor: t.Record.Current.Version, Undoable: true, Record: t.Record})
}

// restoreFailed goes on as before. It is the backup that has failed, and not the release.
func (t *transition) restoreFailed(err Error) {
	t.do(Discard{}, EndRestore{Err: err})
	if t.running {
		t.startCurrent(Restart)
	} else {
		t.stall(t.stalled)
	}
}
