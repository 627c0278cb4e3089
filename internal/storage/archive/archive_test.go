package archive

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/luat-go/luat-go/internal/fault"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func written(records map[string][]byte, dir string) []byte {
	var file bytes.Buffer
	check(Write(&file, Source{Header{App: "shop", Version: "1.2.3", Node: "pi", Time: time.Unix(1e9, 0)}, []byte("state"),
		func(visit func(string, []byte) error) error {
			for key, value := range records {
				check(visit(key, value))
			}
			return nil
		}, dir}))
	return file.Bytes()
}

func unpack(file io.Reader, dir string) (c Contents, records map[string][]byte, err error) {
	r, err := NewReader(file)
	if err != nil {
		return c, nil, err
	}
	records = map[string][]byte{}
	c, err = r.Unpack(func(part map[string][]byte) error { maps.Copy(records, part); return nil }, dir)
	return c, records, err
}

func listing(dir string) map[string]string {
	found := map[string]string{}
	check(filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		info, name := must(entry.Info()), must(filepath.Rel(dir, path))
		switch {
		case name == ".":
		case info.Mode().IsRegular():
			found[name] = fmt.Sprint(info.Mode(), info.ModTime().Round(time.Second).Unix(), sha256.Sum256(must(os.ReadFile(path))))
		case info.IsDir():
			found[name] = info.Mode().String()
		default:
			found[name] = must(os.Readlink(path))
		}
		return err
	}))
	return found
}

func TestEverythingComesBack(t *testing.T) {
	from, to := t.TempDir(), filepath.Join(t.TempDir(), "to")
	check(os.MkdirAll(filepath.Join(from, "a/b/empty"), 0o750))
	for name, size := range map[string]int{
		"a/b/x": 0, "a/z": partSize, "a.txt": 3*partSize + 1, "a-": 1, ".hidden": 512, "sp ace\n\xff": 5, strings.Repeat("é", 120): 7,
	} {
		check(os.WriteFile(filepath.Join(from, name), bytes.Repeat([]byte("ab"), size)[:size], 0o750))
		check(os.Chtimes(filepath.Join(from, name), time.Time{}, time.Unix(1e9, 0)))
	}
	secret := filepath.Join(t.TempDir(), "key")
	check(os.WriteFile(secret, []byte("a secret"), 0o600))
	check(os.Symlink(secret, filepath.Join(from, "link")))
	records := map[string][]byte{}
	for i := range 1500 {
		records[fmt.Sprint("s/", i)] = bytes.Repeat([]byte{byte(i)}, 1900)
	}

	file := written(records, from)
	contents, back, err := unpack(iotest.HalfReader(bytes.NewReader(file)), to)

	if err != nil || string(contents.State) != "state" || contents.Files != 8 || !maps.EqualFunc(back, records, bytes.Equal) {
		t.Fatalf("got %+v, %d records and %v", contents, len(back), err)
	}
	if got, want := listing(to), listing(from); !maps.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if bytes.Contains(file, []byte("a secret")) {
		t.Error("it followed a link")
	}
}

func small(t testing.TB) []byte {
	dir := t.TempDir()
	check(os.WriteFile(filepath.Join(dir, "note"), []byte("text"), 0o600))
	return written(map[string][]byte{"s/1": {1}}, dir)
}

func TestEveryCutAndEveryChangedByteIsRefused(t *testing.T) {
	file := small(t)
	refused := func(what string, at int, file []byte) {
		if _, _, err := unpack(bytes.NewReader(file), ""); !errors.Is(err, fault.ErrBadInput) {
			t.Fatalf("%s at %d: got %v", what, at, err)
		}
	}
	for at := range file {
		refused("cut", at, file[:at])
		file[at] ^= 1
		refused("changed", at, file)
		file[at] ^= 1
	}
	refused("longer", len(file), append(file, 0))
}

func TestAFailingSourceIsNotTakenForABadFile(t *testing.T) {
	file := small(t)
	for _, at := range []int{0, 3000, len(file) - 1} {
		_, _, err := unpack(io.MultiReader(bytes.NewReader(file[:at]), iotest.ErrReader(io.ErrClosedPipe)), "")
		if !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("at %d: got %v", at, err)
		}
	}
}

func sealed(body []byte) io.Reader {
	sum := sha256.Sum256(body)
	return io.MultiReader(bytes.NewReader(body), bytes.NewReader(trailer(sum[:])))
}

func handMade(format int, entries ...tar.Header) []byte {
	var file bytes.Buffer
	w := &writer{Writer: tar.NewWriter(&file)}
	check(w.entry(headerName, fmt.Appendf(nil, `{"format":%d}`, format)))
	check(w.entry(stateName, nil))
	for _, entry := range entries {
		check(w.WriteHeader(&entry))
	}
	return file.Bytes()
}

func TestForeignEntriesAreRefusedThoughTheSumIsRight(t *testing.T) {
	outside := t.TempDir()
	link := tar.Header{Name: "files/a", Typeflag: tar.TypeSymlink, Linkname: outside}
	for name, entries := range map[string][]tar.Header{
		"upwards":           {{Name: "files/../x"}},
		"upwards, hidden":   {{Name: "files/a/", Typeflag: tar.TypeDir}, {Name: "files/a/../../x"}},
		"absolute":          {{Name: outside + "/x"}},
		"absolute, hidden":  {{Name: "files/" + outside + "/x"}},
		"behind a link":     {link, {Name: "files/a/x"}},
		"over a link":       {link, {Name: "files/a/", Typeflag: tar.TypeDir}},
		"a hard link":       {{Name: "files/x", Typeflag: tar.TypeLink, Linkname: outside}},
		"a device":          {{Name: "files/x", Typeflag: tar.TypeChar}},
		"the top as a link": {{Name: "files", Typeflag: tar.TypeSymlink, Linkname: outside}},
	} {
		for _, dir := range []string{"", filepath.Join(outside, "dir")} {
			_, _, err := unpack(sealed(handMade(format, entries...)), dir)
			check(os.RemoveAll(dir))
			if !errors.Is(err, fault.ErrBadInput) || len(listing(outside)) > 0 {
				t.Errorf("%s: got %v, and %v outside", name, err, listing(outside))
			}
		}
	}
	if _, err := NewReader(sealed(handMade(format + 1))); err == nil || !strings.Contains(err.Error(), "newer luat-go") {
		t.Errorf("a later format: got %v", err)
	}
}

// The trailer is compared byte for byte, so a change to it would refuse every backup that users have.
func TestTheTrailerNeverChanges(t *testing.T) {
	if got := fmt.Sprintf("%x", sha256.Sum256(trailer(make([]byte, sha256.Size)))); got != "07f2909745abbd8dbb26042ea50ddb568f3fb97e0ed5d247012e345b8c133acc" {
		t.Errorf("got %s", got)
	}
}

func FuzzUnpack(f *testing.F) {
	file := small(f)
	f.Add(file[:len(file)-trailerSize])
	f.Add(handMade(format, tar.Header{Name: "files/a/", Typeflag: tar.TypeDir}, tar.Header{Name: "files/a/é", Typeflag: tar.TypeSymlink, Linkname: ".."}))
	f.Fuzz(func(t *testing.T, body []byte) {
		if _, _, err := unpack(sealed(body), ""); err != nil {
			if !errors.Is(err, fault.ErrBadInput) {
				t.Fatal(err)
			}
			return
		}
		parent := t.TempDir()
		_, _, _ = unpack(sealed(body), filepath.Join(parent, "dir")) // the file system may refuse a name
		if made := must(os.ReadDir(parent)); len(made) != 1 {
			t.Fatalf("it made %v", made)
		}
	})
}
