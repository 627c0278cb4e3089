package wal

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
)

// disk is a file with a cache that a power cut loses in part.
type disk struct {
	cached, stored []byte
	failure        error
}

func (d *disk) ReadAt(p []byte, at int64) (int, error) {
	return bytes.NewReader(d.cached).ReadAt(p, at)
}

func (d *disk) WriteAt(p []byte, at int64) (int, error) {
	d.cached = append(d.cached, make([]byte, max(0, int(at)+len(p)-len(d.cached)))...)
	return copy(d.cached[at:], p), nil
}

func (d *disk) Sync() error {
	if d.failure == nil {
		d.stored = append(d.stored[:0], d.cached...)
	}
	return d.failure
}

// cutPower leaves each page that was written since the last sync old, new or garbled.
func (d *disk) cutPower(random *rand.Rand) {
	d.stored = append(d.stored, make([]byte, len(d.cached)-len(d.stored))...)
	for at := 0; at < len(d.cached); at += pageSize {
		old, page := d.stored[at:at+pageSize], d.cached[at:at+pageSize]
		if bytes.Equal(old, page) {
			continue
		}
		switch random.IntN(4) {
		case 0:
			copy(page, old)
		case 1:
			copy(page[random.IntN(pageSize):], bytes.Repeat([]byte{0xa5}, 512))
		}
	}
	copy(d.stored, d.cached)
}

func open(t *testing.T, d *disk, salt uint64) (*Log, [][]byte) {
	t.Helper()
	l, frames, err := Open(d, salt)
	if err != nil {
		t.Fatal(err)
	}
	return l, frames
}

func commit(t *testing.T, l *Log, data string) {
	t.Helper()
	if err := errors.Join(l.Append([]byte(data)), l.Sync()); err != nil {
		t.Fatal(err)
	}
}

func TestACrashKeepsAPrefixWithEverySyncedFrame(t *testing.T) {
	for seed := range uint64(60) {
		random, d, salt := rand.New(rand.NewPCG(seed, 1)), &disk{}, uint64(1)
		l, written := open(t, d, salt)
		synced := 0
		for range 200 {
			data := make([]byte, 1+random.IntN(1<<random.IntN(16)))
			data[0] = byte(random.IntN(3))
			err := l.Append(data)
			if errors.Is(err, ErrFull) || random.IntN(50) == 0 {
				salt, written, synced = salt+1, nil, 0
				l.Reset(salt)
				continue
			}
			written = append(written, data)
			switch random.IntN(6) {
			case 0, 1:
				if err := l.Sync(); err != nil {
					t.Fatal(err)
				}
				synced = len(written)
			case 2, 3:
				least := len(written)
				if random.IntN(2) == 0 {
					d.cutPower(random)
					least = synced
				}
				var found [][]byte
				l, found = open(t, d, salt)
				if len(found) < least || len(found) > len(written) || !slices.EqualFunc(found, written[:len(found)], bytes.Equal) {
					t.Fatalf("seed %d: found %d frames of %d, and needed the first %d", seed, len(found), len(written), least)
				}
				written = found
			}
		}
		if len(d.cached) > Size {
			t.Fatalf("the file has %d bytes", len(d.cached))
		}
	}
}

func TestDamageBeforeASyncedFrameIsNoTornTail(t *testing.T) {
	d := &disk{}
	l, _ := open(t, d, 1)
	for _, data := range []string{"one", "two", "three"} {
		commit(t, l, data)
	}
	d.cached[pageSize+headerSize] ^= 1
	l, frames, err := Open(d, 1)
	if !errors.Is(err, ErrGap) || len(frames) != 1 || !errors.Is(l.Append([]byte("x")), ErrFull) {
		t.Errorf("got %q, %v", frames, err)
	}
}

func TestNothingFollowsAFailedSync(t *testing.T) {
	d := &disk{failure: errors.New("input/output error")}
	l, _ := open(t, d, 1)
	if err := errors.Join(l.Append([]byte("one")), l.Sync()); !errors.Is(err, d.failure) {
		t.Fatalf("got %v", err)
	}
	d.failure = nil
	if !errors.Is(l.Append([]byte("two")), ErrFull) || !errors.Is(l.Sync(), ErrFull) {
		t.Error("the log went on")
	}
	l.Reset(2)
	commit(t, l, "three")
	if _, frames := open(t, d, 2); len(frames) != 1 || string(frames[0]) != "three" {
		t.Errorf("got %q", frames)
	}
}

func FuzzOpen(f *testing.F) {
	d := &disk{}
	l, _, _ := Open(d, 1)
	_ = errors.Join(l.Append([]byte("one")), l.Append([]byte("two")))
	f.Add(d.cached[:64])
	f.Fuzz(func(t *testing.T, content []byte) {
		d := &disk{cached: bytes.Clone(content)}
		l, before, err := Open(d, 1)
		if err != nil || l.Append([]byte("next")) != nil {
			return
		}
		if _, after := open(t, d, 1); len(after) != len(before)+1 {
			t.Errorf("%d frames became %d", len(before), len(after))
		}
	})
}
