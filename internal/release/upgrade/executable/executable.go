// Package executable tells which build of luat-go a file is, without running it.
package executable

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"debug/buildinfo"
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

const (
	// Magic1 begins a Stamp.
	Magic1 = 0x9c4e1f7ab35d8026
	// Magic2 follows it. Both are random.
	Magic2 = 0x51d8c3067fe2a94b

	command    = "github.com/luat-go/luat-go/cmd/luat-go"
	maxVersion = 128
)

// ErrForeign says that a file is not the luat-go command.
var ErrForeign = errors.New("it is not a luat-go binary")

// ErrCutShort says that a file lacks its end.
var ErrCutShort = errors.New("it is cut short; copy it again")

// Stamp is a global variable of the command, which Inspect finds among its data. Go's build info would not do:
// with -trimpath it leaves out the linker's flags, and so the version. The layout must never change.
type Stamp struct {
	Magic   [2]uint64
	Version *string
	Store   uintptr
}

// Binary describes this program.
func (s *Stamp) Binary() upgrade.Binary {
	info, _ := debug.ReadBuildInfo()
	return upgrade.Binary{Platform: runtime.GOOS + "/" + runtime.GOARCH, Version: versionOf(*s.Version, info), Store: int(s.Store)}
}

func versionOf(linked string, info *debug.BuildInfo) string {
	if info != nil && info.Main.Version != "(devel)" {
		linked = cmp.Or(linked, strings.TrimPrefix(info.Main.Version, "v"))
	}
	return cmp.Or(linked, "devel")
}

// Inspect describes a file. For a system other than Linux, where no node takes upgrades, it gives only the Platform.
func Inspect(file io.ReaderAt, size int64) (upgrade.Binary, error) {
	info, err := buildinfo.Read(file)
	if err != nil && isCutShort(file) {
		return upgrade.Binary{}, ErrCutShort
	}
	if err != nil || info.Path != command {
		return upgrade.Binary{}, ErrForeign
	}
	settings := map[string]string{}
	for _, s := range info.Settings {
		settings[s.Key] = s.Value
	}
	b := upgrade.Binary{Platform: settings["GOOS"] + "/" + settings["GOARCH"]}
	if settings["GOOS"] != "linux" {
		return b, nil
	}
	if size > upgrade.MaxSize {
		return b, errors.New("it is larger than 256 MiB")
	}
	program, err := elf.NewFile(file)
	if err != nil {
		return b, ErrForeign
	}
	if program.Type != elf.ET_EXEC {
		return b, errors.New("its version cannot be read; build it without -buildmode=pie")
	}
	if b.Version, b.Store, err = (image{program}).stamp(size); err != nil {
		return b, err
	}
	sum := sha256.New()
	b.Size, err = io.Copy(sum, io.NewSectionReader(file, 0, size))
	b.Version, b.Hash = versionOf(b.Version, info), blob.Hash(sum.Sum(nil))
	return b, err
}

// isCutShort reports whether a file begins as a program for Linux, and ends before its headers say.
func isCutShort(file io.ReaderAt) bool {
	magic := make([]byte, len(elf.ELFMAG))
	if _, err := file.ReadAt(magic, 0); err != nil || string(magic) != elf.ELFMAG {
		return false
	}
	_, err := elf.NewFile(file)
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

// image reads a program's memory as it is before it starts.
type image struct{ *elf.File }

func (m image) stamp(size int64) (version string, store int, err error) {
	magic, _ := binary.Append(nil, m.ByteOrder, [2]uint64{Magic1, Magic2}) // its size is fixed
	word := uint64(4)
	if m.Class == elf.ELFCLASS64 {
		word = 8
	}
	for _, p := range m.Progs {
		if p.Type != elf.PT_LOAD || p.Flags&elf.PF_W == 0 || p.Filesz > uint64(size) {
			continue
		}
		found := bytes.Index(m.read(p.Vaddr, p.Filesz), magic)
		if found < 0 {
			continue
		}
		fields := p.Vaddr + uint64(found+len(magic))
		header := m.word(fields, word)
		length := m.word(header+word, word)
		if length > maxVersion {
			return "", 0, fmt.Errorf("its version is longer than %d bytes", maxVersion)
		}
		return string(m.read(m.word(header, word), length)), int(m.word(fields+word, word)), nil
	}
	return "", 0, errors.New("it is cut short, or a luat-go from before `upgrade`, which cannot be tried on probation")
}

// read gives zeros for what the file does not hold, as the loader does.
func (m image) read(address, length uint64) []byte {
	data := make([]byte, length)
	holds := func(p *elf.Prog) bool {
		return p.Type == elf.PT_LOAD && p.Vaddr <= address && address-p.Vaddr < p.Filesz
	}
	if at := slices.IndexFunc(m.Progs, holds); at >= 0 {
		_, _ = m.Progs[at].ReadAt(data, int64(address-m.Progs[at].Vaddr))
	}
	return data
}

func (m image) word(address, size uint64) uint64 {
	if size == 4 {
		return uint64(m.ByteOrder.Uint32(m.read(address, size)))
	}
	return m.ByteOrder.Uint64(m.read(address, size))
}
