package store

import (
	"bytes"
	"errors"
	"io"
	"os"
	"syscall"
	"testing"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

func TestBlobsThatTheDiskRefusesStayInMemoryUntilItRecovers(t *testing.T) {
	m := NewMemory()
	defer m.Close()
	m.AllowOverflow(8 << 20)
	large, imported := random(1, 1<<20+5), random(2, 600<<10)
	p := must(m.Partial(blob.Sum(large)))
	must(p.WriteAt(large[:300<<10], 0))

	m.SetFull(true)
	must(p.WriteAt(large[700<<10:], 700<<10))
	check(p.Close())
	p = must(m.Partial(blob.Sum(large)))
	must(p.WriteAt(large[300<<10:700<<10], 300<<10))
	check(errors.Join(p.Finish(), m.Import(blob.Sum(imported), bytes.NewReader(imported))))
	all := [][]byte{large, imported}
	for i := range byte(30) {
		all = append(all, random(10+i, 200<<10))
		check(m.Import(blob.Sum(all[len(all)-1]), bytes.NewReader(all[len(all)-1])))
	}
	if got := must(os.ReadFile(must(m.Checkout("a/b", blob.Sum(large), false)))); !bytes.Equal(got, large) {
		t.Error("the checkout differs")
	}
	for _, data := range all {
		check(m.VerifyBlob(blob.Sum(data)))
	}
	wantError(t, m.Drain(), syscall.ENOSPC)
	wantError(t, m.Commit(map[string][]byte{"a": {1}}), syscall.ENOSPC)

	m.SetFull(false)
	check(m.Commit(map[string][]byte{"a": {1}}))
	if m.Overflow() != 0 {
		t.Errorf("%d bytes are still in memory", m.Overflow())
	}
	next := m.Crash()
	for _, data := range all {
		check(next.VerifyBlob(blob.Sum(data)))
	}
}

func TestABlobThatFitsNowhereIsRefusedAndTakesNoMemory(t *testing.T) {
	m := NewMemory()
	m.AllowOverflow(1 << 20)
	m.SetFull(true)
	fits, huge := random(1, 500<<10), random(2, 2<<20)
	check(m.Import(blob.Sum(fits), bytes.NewReader(fits)))
	for _, want := range []error{errNoRoom, syscall.ENOSPC} {
		p := must(m.Partial(blob.Sum(huge)))
		_, err := io.Copy(io.NewOffsetWriter(p, 0), io.LimitReader(bytes.NewReader(huge), 1<<30))
		wantError(t, err, want)
		check(p.Close())
		if m.Overflow() != int64(len(fits)) {
			t.Fatalf("%d bytes are in memory", m.Overflow())
		}
	}
	check(m.Prune(func(blob.Hash) bool { return false }))
	if m.Overflow() != 0 || m.Has(blob.Sum(fits)) {
		t.Errorf("pruning left %d bytes", m.Overflow())
	}
}
