package packfile

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/trust"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// owner is the same in every process, so that a fuzzer's workers accept its seed.
var owner = func() *trust.Owner {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	return &trust.Owner{Fleet: trust.Fleet{Name: "shop", Owner: key.Public().(ed25519.PublicKey)}, Key: key}
}()

func assets() fstest.MapFS {
	return fstest.MapFS{"a.txt": {Data: []byte("twice")}, "b/a.txt": {Data: []byte("twice")}, "empty": {}, "z": {Data: []byte("last")}}
}

func sign(files fstest.MapFS) (*release.Release, *release.Bundle) {
	infos := map[string]fs.FileInfo{}
	for name := range files {
		infos[name] = must(files.Stat(name))
	}
	content := release.Content{App: "clicks", Version: must(crdt.ParseVersion("1.0.0")), Entry: "app.lua"}
	bundle := must(release.NewBundle(content, map[string][]byte{"app.lua": []byte("return {}")}, files, infos))
	return must(release.Sign(must(release.Publish(nil, nil, bundle, release.Options{})).Manifest, owner.Membership())), bundle
}

func write(signed *release.Release, bundle *release.Bundle) ([]byte, error) {
	var out bytes.Buffer
	err := Write(context.Background(), &out, signed, bundle)
	return out.Bytes(), err
}

func read(data []byte, fleet trust.Fleet) (*release.Release, *release.Bundle, error) {
	return Read(context.Background(), io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))), fleet)
}

func wantRefusal(t *testing.T, data []byte, fleet trust.Fleet, text string) {
	t.Helper()
	if _, _, err := read(data, fleet); !errors.Is(err, fault.ErrBadInput) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want bad input with %q, for %q", err, text, data)
	}
}

func TestAPackGivesBackItsReleaseAndEachFile(t *testing.T) {
	signed, bundle := sign(assets())
	data := must(write(signed, bundle))
	if !bytes.HasPrefix(data, []byte("luat-go pack 1\n")) || !bytes.HasSuffix(data, append(bundle.Content.Encode(), "twicereturn {}last"...)) {
		t.Errorf("the format has changed: %q", data)
	}
	got, opened, err := read(data, owner.Fleet)
	if err != nil || !bytes.Equal(got.Raw, signed.Raw) || opened.Target() != bundle.Target() {
		t.Fatalf("read %v, %v", got, err)
	}
	for _, file := range bundle.Content.Files {
		if err := opened.Verify(file.Hash); err != nil {
			t.Error(err)
		}
	}
}

func TestEveryCutAndEveryAlteredByteIsRefused(t *testing.T) {
	data, fleet := must(write(sign(assets()))), owner.Remembering()
	for i := range data {
		want := "cut short or altered"
		if i < len(magic) {
			want = ""
		}
		altered := slices.Clone(data)
		altered[i] ^= 1
		wantRefusal(t, altered, fleet, want)
		wantRefusal(t, data[:i], fleet, want)
	}
	wantRefusal(t, append(data, 0), fleet, "cut short or altered")
}

func TestAForeignFileIsNamed(t *testing.T) {
	data := must(write(sign(assets())))
	wantRefusal(t, data, must(trust.NewFleet("lab")).Fleet, `another fleet than "lab"`)
	wantRefusal(t, []byte("return {}"), owner.Fleet, "not a file of `luat-go pack`")
	wantRefusal(t, bytes.Replace(data, []byte("pack 1"), []byte("pack 2"), 1), owner.Fleet, "format 2, from a newer luat-go")
}

func TestAFileThatIsEditedMeanwhileIsNotPacked(t *testing.T) {
	files := assets()
	signed, bundle := sign(files)
	files["z"].Data = []byte("lost")
	if _, err := write(signed, bundle); !errors.Is(err, release.ErrChanged) || !errors.Is(err, fault.ErrBadInput) {
		t.Errorf("got %v", err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(must(write(sign(assets()))))
	f.Add(header([]byte{0x80}))
	f.Fuzz(func(t *testing.T, data []byte) {
		signed, bundle, err := read(data, owner.Fleet)
		if err != nil && !errors.Is(err, fault.ErrBadInput) {
			t.Fatalf("not marked as bad input: %v", err)
		}
		if err == nil && !bytes.Equal(must(write(signed, bundle)), data) {
			t.Fatal("it took bytes that it would not write")
		}
	})
}
