package hostlib

import "runtime"

// EndWhenDropped ends v's lease once the collector has found its handle unreachable, when something is next opened.
// The collector may not end it by itself: that runs outside a spec's simulated time.
func EndWhenDropped[H any](handle *H, l *Lease, v *Version) {
	runtime.AddCleanup(handle, func(l *Lease) {
		l.table.mu.Lock()
		defer l.table.mu.Unlock()
		if l.holder == v && !l.ended {
			l.table.dropped = append(l.table.dropped, func() { l.EndIfHeldBy(v) })
		}
	}, l)
}

func (t *leaseTable) endDropped() {
	t.mu.Lock()
	dropped := t.dropped
	t.dropped = nil
	t.mu.Unlock()
	for _, end := range dropped {
		end()
	}
}
