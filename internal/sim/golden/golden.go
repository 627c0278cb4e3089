// Package golden gives tests the homes, records and frames that luat-go wrote at commit 6670c43,
// whose formats are all version 1. README.md says what they hold. They never change.
package golden

import (
	"archive/zip"
	"bytes"
	_ "embed"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/luat-go/luat-go/internal/wire"
)

//go:embed testdata/v1.zip
var archive []byte

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func files(t testing.TB) fs.FS {
	t.Helper()
	reader, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	check(t, err)
	return reader
}

// File returns one file, such as "tokens/member".
func File(t testing.TB, name string) []byte {
	t.Helper()
	data, err := fs.ReadFile(files(t), name)
	check(t, err)
	return data
}

// Frame fails the test unless today's code has written the same bytes as the frame with that name.
func Frame(t testing.TB, name string, written []byte) {
	t.Helper()
	if want := File(t, "frames/"+name); !bytes.Equal(written, want) {
		t.Errorf("the frame %s has changed:\n got %.300q\nwant %.300q", name, written, want)
	}
}

// Record fails the test unless T keeps every key and value of the record with that name, in which
// every field is set. The order of T's fields does not matter, and T may have more.
func Record[T any](t testing.TB, name string) {
	t.Helper()
	stored := File(t, "records/"+name)
	record, err := wire.Unmarshal[T](stored)
	check(t, err)
	var got, want any
	check(t, msgpack.Unmarshal(wire.Marshal(record), &got))
	check(t, msgpack.Unmarshal(stored, &want))
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%T does not keep the record %s:\n got %v\nwant %v", record, name, got, want)
	}
}

// Home unpacks the home of the machine with that name into dir, with its files' modes.
func Home(t testing.TB, name, dir string) {
	t.Helper()
	home, err := fs.Sub(files(t), "homes/"+name)
	check(t, err)
	check(t, os.CopyFS(dir, home))
	check(t, fs.WalkDir(home, ".", func(path string, _ fs.DirEntry, _ error) error {
		info, err := fs.Stat(home, path)
		if err != nil {
			return err
		}
		return os.Chmod(filepath.Join(dir, path), info.Mode().Perm())
	}))
}
