package release

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

func TestVerify(t *testing.T) {
	f := newFleet(t, "1.0.0", "1.1.0")
	if got := must(Verify(f.Raw, f.owner.Fleet)); !reflect.DeepEqual(got, f.Release) || got.Signer.Name != "laptop" {
		t.Errorf("read back as %+v", got)
	}
	if _, err := Verify(f.Raw, newFleet(t).owner.Fleet); !errors.Is(err, trust.ErrOtherFleet) {
		t.Errorf("in another fleet: %v", err)
	}
	if _, err := Sign(f.Manifest, f.owner.Invite("pi", trust.Member)); !errors.Is(err, trust.ErrNotPublisher) {
		t.Errorf("signed by a member: %v", err)
	}
	unbacked := f.Manifest
	unbacked.Generation = 7
	_, err := Sign(unbacked, f.publisher)
	wantError(t, err, "claims generation 7")
	for i := range f.Raw {
		changed := bytes.Clone(f.Raw)
		changed[i] ^= 1
		if got, err := Verify(changed, f.owner.Fleet); err == nil && got.Order() != f.Order() {
			t.Fatalf("changing byte %d made another release", i)
		}
	}
}

func TestARelayCannotMakeANewReleaseOfAnOldOne(t *testing.T) {
	f := newFleet(t, "1.0.0")
	padded := wire.Marshal(struct {
		trust.Signed `msgpack:"Signed,inline"`
		Padding      int `msgpack:"Padding"`
	}{must(wire.Unmarshal[trust.Signed](f.Raw)), 1})
	if got := must(Verify(padded, f.owner.Fleet)); got.Order() != f.Order() {
		t.Error("an unsigned field changed the order")
	}
}

func TestANewerManifestIsOrderedAndRelayedButNotRun(t *testing.T) {
	f := newFleet(t, "1.0.0")
	message := wire.Marshal(map[string]any{
		"Format": 2, "App": "clicks", "Target": Target{Version: version("2.0.0")}, "History": "of another type", "Novel": true,
	})
	raw := wire.Marshal(must(f.publisher.Sign(purpose, message)))
	newer := must(Verify(raw, f.owner.Fleet))
	if newer.Order().Compare(f.Order()) <= 0 || !bytes.Equal(newer.Raw, raw) || !errors.Is(newer.Readable(), ErrNeedsNewer) {
		t.Errorf("read as %+v", newer)
	}
	_, err := Publish(newer, nil, bundleOf("3.0.0", ""), Options{})
	wantError(t, err, "needs a newer luat-go")
}

func TestParseContentRefusals(t *testing.T) {
	with := func(paths ...string) func(*Content) {
		return func(c *Content) {
			for _, name := range paths {
				c.Files = append(c.Files, File{Path: name})
			}
		}
	}
	for _, c := range []struct {
		edit func(*Content)
		want string
	}{
		{with("b/../../c"), "not inside"},
		{with("/etc/passwd"), "not inside"},
		{with("c:/x"), "not inside"},
		{with(`b\c`), "backslash"},
		{with("b\x00"), "control character"},
		{with("app.lua"), "twice"},
		{with("b", "b.txt", "b/c"), "both a file and a folder"},
		{with(make([]string, maxFiles)...), "20,000 files"},
		{func(c *Content) { c.Files[0].Size = MaxSize + 1 }, "1 GiB"},
		{func(c *Content) { c.Entry = "main.lua" }, "lacks its entry"},
		{func(c *Content) { c.App = "a\nb" }, "do not print"},
		{func(c *Content) { c.Version = version("0.0.0") }, "no app at all"},
		{func(c *Content) { c.Format++ }, "needs a newer luat-go"},
		{func(c *Content) { c.Runtime = runtimeLevel + 1 }, "needs a newer luat-go"},
	} {
		_, err := ParseContent(bundleOf("1.0.0", "", c.edit).Content.Encode())
		wantError(t, err, c.want)
	}
}

func TestBadNamesAreRefused(t *testing.T) {
	for _, name := range []string{"", " ", "a\tb", "\xff", strings.Repeat("é", 33)} {
		wantError(t, checkName(name), "`name`")
	}
}

func TestDiffs(t *testing.T) {
	old := []Export{
		{Name: "clicks", Methods: []Method{{"add", []string{"n"}}, {"reset", nil}}},
		{Name: "gone"},
		{Name: "hidden", Methods: []Method{{"moved", nil}}},
	}
	next := []Export{
		{Name: "clicks", Methods: []Method{{"add", []string{"n", "by"}}, {"get", nil}}},
		{Name: "hidden", Partial: true},
		{Name: "new"},
	}
	var got []string
	for _, change := range slices.Concat(DiffAPI(old, next), DiffFiles(
		&Content{Files: []File{{Path: "a"}, {Path: "b"}, {Path: "c"}}},
		&Content{Files: []File{{Path: "b", Executable: true}, {Path: "c"}, {Path: "d"}}},
	)) {
		got = append(got, fmt.Sprint(change, " ", change.Breaking))
	}
	want := []string{
		"changed method clicks.add(n) to (n, by) false", "added method clicks.get() false", "removed method clicks.reset() true",
		"removed export gone true", "added export new false", "removed a false", "changed b false", "added d false",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func FuzzParseContent(f *testing.F) {
	f.Add(bundleOf("1.0.0", "code", migrating("1.0.0", true)).Content.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		content, err := ParseContent(data)
		if err != nil {
			return
		}
		for _, file := range must(ParseContent(content.Encode())).Files {
			if found, _ := content.File(file.Path); found != file || !fs.ValidPath(file.Path) {
				t.Errorf("accepted the path %q", file.Path)
			}
		}
	})
}

// FuzzManifest signs its input, so that it reaches what lies behind the signature.
func FuzzManifest(f *testing.F) {
	seed := newFleet(f, "1.0.0")
	f.Add(wire.Marshal(seed.Manifest))
	f.Fuzz(func(t *testing.T, message []byte) {
		if _, err := Verify(message, seed.owner.Fleet); err == nil {
			t.Error("accepted without a signature")
		}
		current, err := Verify(wire.Marshal(must(seed.publisher.Sign(purpose, message))), seed.owner.Fleet)
		if err != nil {
			return
		}
		heir := &fleet{t: t, publisher: seed.owner.Invite("heir", trust.Publisher), Release: current}
		if err := heir.adopt(Resign(current, seed.owner.Revoke(trust.Revocations{}, seed.publisher.Grant.ID))); err != nil {
			t.Fatalf("the manifest blocks revocation: %v", err)
		}
		next := bundleOf("1.0.0", "heir", func(c *Content) { c.App = current.App })
		if err := heir.adopt(must(Publish(heir.Release, nil, next, Options{Force: true})).Manifest, nil); err != nil {
			t.Fatal(err)
		}
	})
}
