package home

import (
	"crypto/rand"

	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/wire"
)

const writerFile = "writer"

// Stamp names the home's next records, and remembers their version, which next makes of the last one. So the later of
// two changes from one home wins, whichever nodes were in reach. A home that cannot remember is a new writer each time.
func (f *Fleet) Stamp(next func(last record.Version) record.Version) (stamp record.Stamp) {
	err := f.home.locked(func() error {
		content, _ := readSealed(f.path(writerFile))
		last, err := wire.Unmarshal[record.Stamp](content)
		if err != nil {
			last = record.Stamp{Writer: rand.Text()}
		}
		stamp = record.Stamp{Writer: last.Writer, Version: next(last.Version)}
		return writeDurably(f.path(writerFile), seal(writerFile, wire.Marshal(stamp)))
	})
	if err != nil {
		return record.Stamp{Writer: rand.Text(), Version: next(stamp.Version)}
	}
	return stamp
}
