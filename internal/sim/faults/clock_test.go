package faults

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/luat-go/luat-go/internal/clock"
)

const year = 365 * 24 * time.Hour

// wrongClock is a machine's clock whose date can be set. As on a real machine, that leaves its monotonic reading alone.
type wrongClock struct {
	clock.System
	origin time.Time // read outside the bubble, where times have a monotonic reading
	began  time.Time
	offset atomic.Int64
}

func (c *wrongClock) set(date time.Time) {
	c.offset.Store(int64(date.Sub(c.origin.Round(0)) - time.Since(c.began)))
}

func (c *wrongClock) Now() time.Time {
	steady := c.origin.Add(time.Since(c.began))
	dated := steady.Add(time.Duration(c.offset.Load()))
	// Package time has no way to join one time's date, which is its first word, to another's monotonic reading.
	*(*uint64)(unsafe.Pointer(&steady)) = *(*uint64)(unsafe.Pointer(&dated))
	return steady
}

func TestSettingTheDateLeavesDurationsAlone(t *testing.T) {
	origin := time.Now()
	synctest.Test(t, func(t *testing.T) {
		c := &wrongClock{origin: origin, began: time.Now()}
		before := c.Now()
		c.set(time.Unix(0, 0))
		time.Sleep(time.Minute)
		if after := c.Now(); after.Unix() != 60 || after.Sub(before) != time.Minute {
			t.Errorf("it is %v, %v later", after, after.Sub(before))
		}
	})
}
