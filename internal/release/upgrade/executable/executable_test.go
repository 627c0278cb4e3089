package executable

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"os"
	"testing"
)

// program is the least ELF file with a stamp, whose version follows it.
func program(version string) []byte {
	const base, start = 0x10000, 64 + 56
	size := uint64(start + 48 + len(version))
	data, _ := binary.Append(nil, binary.LittleEndian, struct {
		elf.Header64
		elf.Prog64
		Data [6]uint64
	}{
		elf.Header64{Ident: [16]byte{0x7f, 'E', 'L', 'F', 2, 1, 1}, Type: uint16(elf.ET_EXEC), Version: 1, Phoff: 64, Phentsize: 56, Phnum: 1},
		elf.Prog64{Type: uint32(elf.PT_LOAD), Flags: uint32(elf.PF_W), Vaddr: base, Filesz: size, Memsz: size},
		[6]uint64{Magic1, Magic2, base + start + 32, 7, base + start + 48, uint64(len(version))},
	})
	return append(data, version...)
}

func readStamp(data []byte) (string, int, error) {
	file, err := elf.NewFile(bytes.NewReader(data))
	if err != nil {
		return "", 0, err
	}
	return image{file}.stamp(int64(len(data)))
}

func TestAStampIsReadFromTheFile(t *testing.T) {
	if version, store, err := readStamp(program("1.2.3")); version != "1.2.3" || store != 7 || err != nil {
		t.Errorf("got %q, %d, %v", version, store, err)
	}
	if _, _, err := readStamp(program("1.2.3")[:170]); err == nil {
		t.Error("a file that is cut short has a stamp")
	}
}

func TestAnotherGoProgramIsForeign(t *testing.T) {
	path, _ := os.Executable()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Inspect(bytes.NewReader(data), int64(len(data))); !errors.Is(err, ErrForeign) {
		t.Errorf("got %v", err)
	}
}

func FuzzStamp(f *testing.F) {
	f.Add(program("1.2.3"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if version, _, _ := readStamp(data); len(version) > maxVersion {
			t.Fatalf("a version of %d bytes", len(version))
		}
	})
}
