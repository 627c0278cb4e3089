// Package archive writes and reads the file of a backup. Both go in one pass, and hold only the state in memory.
//
// The file is a tar archive with these entries, in this order:
//
//	luat-backup.json  the Header
//	state             the app's state
//	series/N          records of its series, as pairs of a key and a value
//	files/            its folder, with each folder right before what it holds
//	sha256            the SHA-256 of all the bytes before this entry, in hex
package archive

import (
	"archive/tar"
	"bytes"
	"encoding/hex"
	"time"
)

const (
	format = 1

	headerName = "luat-backup.json"
	stateName  = "state"
	seriesDir  = "series"
	filesDir   = "files"
	sumName    = "sha256"

	// partSize is about how much of the series or of a file is in memory at once.
	partSize = 1 << 20
	// trailerSize is the entry of the checksum, and the two empty blocks that end a tar archive.
	trailerSize = 4 * 512
)

// Header says what a backup is of.
type Header struct {
	Format  int       `json:"format"`
	App     string    `json:"app"`
	Version string    `json:"version"`
	Node    string    `json:"node"`
	Time    time.Time `json:"time"`
}

// trailer returns the last bytes of a file, which follow from the sum of the others.
func trailer(sum []byte) []byte {
	var out bytes.Buffer
	w, text := tar.NewWriter(&out), hex.EncodeToString(sum)+"\n"
	// Neither the buffer nor this header can fail.
	_ = w.WriteHeader(&tar.Header{Name: sumName, Mode: 0o600, Size: int64(len(text)), Format: tar.FormatUSTAR})
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return out.Bytes()
}
