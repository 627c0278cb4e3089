package home

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/durable"
	"github.com/luat-go/luat-go/internal/trust"
)

const (
	dirMode     = 0o700
	fileMode    = 0o600
	fileFormat  = 1
	maxFile     = 16 << 20
	draftSuffix = ".tmp"
)

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFile))
	return bytes.TrimPrefix(data, []byte("\ufeff")), err
}

// seal makes one line of text: what the file is, its format, its content and a checksum.
func seal(kind string, content []byte) []byte {
	line := fmt.Sprintf("luat-go %s %d :%x", kind, fileFormat, content)
	return fmt.Appendf(nil, "%s %s\n", line, checksum(line))
}

func checksum(line string) string { return fmt.Sprintf("%08x", crc32.ChecksumIEEE([]byte(line))) }

// unseal's error is ErrDamaged or trust.ErrNewerFormat.
func unseal(kind string, data []byte) ([]byte, error) {
	words := strings.Fields(string(data))
	if len(words) != 5 || words[1] != kind || words[4] != checksum(strings.Join(words[:4], " ")) {
		return nil, ErrDamaged
	}
	if words[2] != strconv.Itoa(fileFormat) {
		return nil, trust.ErrNewerFormat
	}
	content, err := hex.DecodeString(strings.TrimPrefix(words[3], ":"))
	if err != nil {
		return nil, ErrDamaged
	}
	return content, nil
}

// readSealed reads a file whose name is its kind.
func readSealed(path string) ([]byte, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, err
	}
	return unseal(filepath.Base(path), data)
}

// The writers below need a lock that covers the file, because its draft has a
// fixed name. So the next write clears whatever a power cut left.

// replace writes a file by way of a draft. With sync, a power cut leaves the old content or the new. Without, it may empty the file.
func replace(path string, data []byte, sync bool) error {
	draft := path + draftSuffix
	_ = os.Remove(draft) // A leftover might have a wider mode.
	defer os.Remove(draft)
	err := os.WriteFile(draft, data, fileMode)
	if err == nil && sync {
		err = durable.Sync(draft)
	}
	if err == nil {
		err = os.Rename(draft, path)
	}
	if err == nil && sync {
		err = durable.Sync(filepath.Dir(path))
	}
	return err
}

func writeDurably(path string, data []byte) error { return replace(path, data, true) }

// replaceKeepingOld is writeDurably for keys: what path held lives on under another name.
func replaceKeepingOld(path string, data []byte) error {
	old, err := readFile(path)
	if err == nil {
		err = writeDurably(asideName(path, old), old)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return writeDurably(path, data)
}

// asideName follows from the content, so nothing is overwritten and repeats do not pile up.
func asideName(path string, content []byte) string {
	return path + ".old-" + blob.Sum(content).Short()
}

// folderName turns any name into a distinct file name that every system takes,
// also one that ignores case or reserves names such as "con".
func folderName(name string) string {
	plain := strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' || r == '-' || r == '_' {
			return r
		}
		return -1
	}, strings.ToLower(name))
	if plain == name && name != "" && len(name) <= trust.MaxName && !reservedOnWindows(name) {
		return name
	}
	return plain[:min(len(plain), 24)] + "+" + blob.Sum([]byte(name)).String()[:24]
}

func reservedOnWindows(name string) bool {
	switch strings.TrimRight(name, "0123456789") {
	case "con", "prn", "aux", "nul":
		return len(name) == 3
	case "com", "lpt":
		return len(name) == 4
	}
	return false
}
