package hostlib

import (
	"slices"
	"sync"
	"time"
)

const (
	// earlierTime is how long a page that was loaded before an update can still get its files.
	earlierTime = time.Minute
	maxEarlier  = 8
)

// earlierFiles holds the files of versions that have lately been replaced, newest first.
type earlierFiles struct {
	mu   sync.Mutex
	kept []keptFiles
}

type keptFiles struct {
	files Files
	until time.Time
}

// KeepFiles has EarlierFiles list the version's files for a minute.
func (v *Version) KeepFiles() {
	e := &v.host.earlier
	e.mu.Lock()
	defer e.mu.Unlock()
	e.kept = append([]keptFiles{{v.Files, v.host.config.Clock.Now().Add(earlierTime)}}, e.kept[:min(len(e.kept), maxEarlier-1)]...)
}

// EarlierFiles is that of the version's host.
func (v *Version) EarlierFiles() []Files { return v.host.EarlierFiles() }

// EarlierFiles returns the files that are still to be served of earlier versions, newest first.
func (h *Host) EarlierFiles() (all []Files) {
	e, now := &h.earlier, h.config.Clock.Now()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.kept = slices.DeleteFunc(e.kept, func(k keptFiles) bool { return !now.Before(k.until) })
	for _, k := range e.kept {
		all = append(all, k.files)
	}
	return all
}
