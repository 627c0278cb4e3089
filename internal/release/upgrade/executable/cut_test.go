package executable

import (
	"bytes"
	"debug/elf"
	"errors"
	"os"
	"testing"
)

func TestAProgramThatIsCutShortIsCalledThat(t *testing.T) {
	data := program("1.2.3")
	cuts := [][]byte{data[:20], data[:70]}
	path, _ := os.Executable()
	if own, _ := os.ReadFile(path); bytes.HasPrefix(own, []byte(elf.ELFMAG)) {
		cuts = append(cuts, own[:len(own)/2], own[:len(own)-100])
	}
	for _, cut := range cuts {
		if _, err := Inspect(bytes.NewReader(cut), int64(len(cut))); !errors.Is(err, ErrCutShort) {
			t.Errorf("%d bytes: got %v", len(cut), err)
		}
	}
	for _, other := range []string{"", "sums"} {
		if _, err := Inspect(bytes.NewReader([]byte(other)), int64(len(other))); !errors.Is(err, ErrForeign) {
			t.Errorf("%q: got %v", other, err)
		}
	}
}
