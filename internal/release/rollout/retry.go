package rollout

import (
	"cmp"
	"time"
)

const firstPause, firstRetry, lastRetry = time.Second, 5 * time.Second, time.Minute

// stall leaves the node with nothing running, until another release comes or a retry is due.
func (t *transition) stall(why string) {
	t.running, t.stalled, t.unhealthy = false, why, Error{}
	t.do(Idle{})
	t.plan()
}

// pause is stall for an app that has started, and soon ended, so many times in a row.
func (t *transition) pause(ends int, why string) {
	if ends >= maxDeaths {
		t.retry = firstPause / 2 << min(ends-maxDeaths, 8)
	}
	t.stall(why)
}

// retryLater waits twice as long each time. What stopped the app, such as a port in use, may pass.
func (t *transition) retryLater() {
	t.retry = min(cmp.Or(2*t.retry, firstRetry), lastRetry)
	t.do(SetTimer{t.retry})
}

// RetryDue says that the timer has run out, or that damaged files are back. Stuck says that a download gets no further.
type RetryDue struct{ Stuck bool }

func (e RetryDue) apply(t *transition) {
	t.sought = false
	if t.files != present {
		t.files = missing
		if e.Stuck {
			t.files = unobtainable
		}
	}
	failing := t.stalled != "" || t.Marker.Ends+t.Marker.Deaths > 0
	switch {
	case t.phase == idle && t.running && t.unhealthy != Error{}:
		t.plan()
	case t.running:
	case t.phase == idle:
		t.stalled, t.rejected = "", nil
		t.Record.retryFirstRelease()
		t.plan()
	case t.phase != fetching || !t.Record.Begun():
	case failing && !e.Stuck: // a fix goes before another try, as long as it is on its way
		t.retryLater()
	default:
		t.stalled, t.resumeFirst = "", true
		t.do(Cancel{})
	}
}
