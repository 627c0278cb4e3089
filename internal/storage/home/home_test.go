package home

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/trust"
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

func wantError(t *testing.T, err, want error, mentions ...string) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
	for _, text := range mentions {
		if !strings.Contains(err.Error(), text) {
			t.Errorf("%q does not mention %q", err, text)
		}
	}
}

func emptyHome(t testing.TB) *Home { return must(Open(filepath.Join(t.TempDir(), "my home"))) }

func TestReadingCreatesNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "home")
	t.Setenv("LUAT_HOME", dir)
	h := must(Open(""))
	_, err := h.Fleet("")
	wantError(t, err, ErrNoFleet, dir)
	_, err = h.Use("lab")
	wantError(t, err, ErrNoFleet, "lab")
	_, err = os.Stat(dir)
	wantError(t, err, fs.ErrNotExist)
}

func TestStartsAtOnceShareOneFleetInPrivateFiles(t *testing.T) {
	dir := emptyHome(t).Dir()
	var group sync.WaitGroup
	nodeDirs := make([]*NodeDir, 8)
	for i := range nodeDirs {
		group.Go(func() {
			fleet, _, err := must(Open(dir)).FleetOrNew()
			nodeDirs[i] = must(must(fleet, err).Claim(""))
		})
	}
	group.Wait()
	names := map[string]bool{}
	for _, nodeDir := range nodeDirs {
		names[nodeDir.Name] = true
		check(nodeDir.Release())
	}
	if fleets := must(must(Open(dir)).Fleets()); len(fleets) != 1 || len(names) != 8 || !names[hostName()] || !names[hostName()+"-8"] {
		t.Errorf("%d fleets, and nodes %v", len(fleets), names)
	}
	check(filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return err
	}))
}

func TestLeftoversOfAFirstStartDoNoHarm(t *testing.T) {
	h := emptyHome(t)
	draft := filepath.Join(h.fleetsDir(), "new"+draftSuffix)
	check(os.MkdirAll(draft, dirMode))
	check(os.Mkdir(filepath.Join(h.fleetsDir(), "aaaaaaaaaaaaaaaa"), dirMode))
	for _, path := range []string{filepath.Join(draft, ownerFile), h.currentFile(), h.currentFile() + draftSuffix} {
		check(os.WriteFile(path, nil, fileMode))
	}
	fleet, made, err := h.FleetOrNew()
	check(err)
	check(os.Truncate(h.currentFile(), 0))
	if !made || must(h.Fleet("")).ID() != fleet.ID() {
		t.Error("the fleet was not made, or not found again")
	}
}

func TestDamagedTrustFailsClosedUntilJoiningAgain(t *testing.T) {
	harms := map[string]func(path string) error{
		"empty":   func(path string) error { return os.Truncate(path, 0) },
		"cut":     func(path string) error { return os.Truncate(path, 30) },
		"missing": os.Remove,
		"changed": func(path string) error {
			data := must(os.ReadFile(path))
			data[len(data)/2] ^= 1
			return os.WriteFile(path, data, fileMode)
		},
	}
	for name, harm := range harms {
		for _, file := range []string{ownerFile, membershipFile, revocationsFile} {
			t.Run(name+" "+file, func(t *testing.T) {
				h := emptyHome(t)
				fleet := must(h.NewFleet("lab"))
				token := must(fleet.Invite("", trust.Member, nil))
				if file != ownerFile {
					h = emptyHome(t)
					fleet = must(h.Join(token))
				}
				check(harm(fleet.path(file)))
				_, _, err := h.FleetOrNew()
				if file == revocationsFile {
					_, err = fleet.Revocations()
					wantError(t, fleet.SaveRevocations(trust.Revocations{}), ErrDamaged)
				}
				wantError(t, err, ErrDamaged, fleet.dir, file, "luat-go join")

				must(must(h.Join(token)).Revocations())
				aside := must(filepath.Glob(fleet.path(file + ".old-*")))
				if fleets := must(h.Fleets()); len(fleets) != 1 || fleets[0].ID() != fleet.ID() || (len(aside) == 1) == (name == "missing") {
					t.Errorf("%d fleets; kept aside: %v", len(fleets), aside)
				}
			})
		}
	}
}

func TestALostFleetFolderIsNotAFirstStart(t *testing.T) {
	h := emptyHome(t)
	check(os.RemoveAll(must(h.NewFleet("")).dir))
	_, _, err := h.FleetOrNew()
	wantError(t, err, ErrDamaged)
}

func TestANewerKeyFileIsLeftAlone(t *testing.T) {
	h := emptyHome(t)
	fleet := must(h.NewFleet("lab"))
	const line = "luat-go owner.key 2 :00"
	check(os.WriteFile(fleet.path(ownerFile), []byte("\ufeff"+line+" "+checksum(line)+"\r\n"), fileMode))
	_, err := h.Join(fleet.owner.Invite("pi", trust.Member))
	wantError(t, err, trust.ErrNewerFormat)
	must(os.Stat(fleet.path(ownerFile)))
}

func TestJoiningNeverLosesRights(t *testing.T) {
	ownerHome, h := emptyHome(t), emptyHome(t)
	fleet := must(ownerHome.NewFleet("lab"))
	member, publisher := must(fleet.Invite("pi", trust.Member, nil)), must(fleet.Invite("ci", trust.Publisher, nil))
	must(must(ownerHome.Join(member)).Owner())
	join := func(m, want *trust.Membership) *Fleet {
		t.Helper()
		joined := must(h.Join(m))
		if got := must(h.Fleet("")).Membership().Grant; got.ID != want.Grant.ID {
			t.Fatalf("joined as %s and became %s", m.Grant.Name, got.Name)
		}
		return joined
	}
	if _, err := join(member, member).Invite("", trust.Member, nil); err == nil || !strings.Contains(err.Error(), "only the fleet's owner") {
		t.Errorf("a member's invite gave %v", err)
	}
	join(member, member)
	other := must(fleet.Invite("other", trust.Member, nil))
	join(other, other)
	join(publisher, publisher)
	joined := join(member, publisher)

	revoked := fleet.owner.Revoke(trust.Revocations{}, publisher.Grant.ID)
	check(joined.SaveRevocations(revoked))
	_, err := h.Join(publisher)
	wantError(t, err, ErrRevoked)
	join(member, member)
	join(publisher, member)

	check(joined.SaveRevocations(fleet.owner.Revoke(revoked)))
	check(joined.SaveRevocations(revoked))
	if got := must(joined.Revocations()); got.Generation != 2 || !got.Has(publisher.Grant.ID) {
		t.Errorf("kept %+v", got)
	}
}

func TestChoosingAmongFleets(t *testing.T) {
	h := emptyHome(t)
	first, second := must(h.NewFleet("")), must(h.NewFleet(""))
	if _, err := h.NewFleet(first.Name()); err == nil || second.Name() != first.Name()+"-2" || must(h.Fleet("")).ID() != second.ID() {
		t.Errorf("the second fleet is %q; a repeated name gave %v", second.Name(), err)
	}
	must(h.Use(first.Name()))
	if must(h.Fleet("")).ID() != first.ID() {
		t.Error("Use changed nothing")
	}
	namesake := must(h.Join(must(trust.NewFleet(first.Name())).Invite("pi", trust.Member)))
	if _, err := h.Fleet(first.Name()); err == nil || must(h.Fleet("")).ID() != namesake.ID() || must(h.Fleet(first.ID())).owner == nil {
		t.Errorf("two fleets of one name gave %v", err)
	}
}

func TestInvites(t *testing.T) {
	fleet := must(emptyHome(t).NewFleet("lab"))
	first, second := must(fleet.Invite("", trust.Member, nil)), must(fleet.Invite("", trust.Member, nil))
	again := must(fleet.Invite("invite-1", trust.Member, []string{"a:1"}))
	if second.Grant.Name != "invite-2" || again.Grant.ID != first.Grant.ID || !slices.Equal(again.Addrs, []string{"a:1"}) {
		t.Errorf("got %q, and %+v again", second.Grant.Name, again.Grant)
	}
	must(fleet.Invite("invite-1", trust.Publisher, nil))
	check(fleet.SaveRevocations(fleet.owner.Revoke(trust.Revocations{}, first.Grant.ID)))
	must(fleet.Invite("invite-1", trust.Member, nil))
	if ids := must(fleet.GrantIDs("invite-1")); len(ids) != 3 || len(must(fleet.invites())) != 4 {
		t.Errorf("got %v", ids)
	}
	if _, err := fleet.GrantIDs("pi"); err == nil || !strings.Contains(err.Error(), `choose from "invite-1", "invite-2"`) {
		t.Errorf("an unknown invite gave %v", err)
	}
	for _, name := range []string{trust.OwnerName, "a\nb"} {
		if _, err := fleet.Invite(name, trust.Member, nil); err == nil {
			t.Errorf("accepted %q", name)
		}
	}
}

func TestAddressesAndOffers(t *testing.T) {
	h, m := emptyHome(t), must(trust.NewFleet("lab")).Invite("pi", trust.Member)
	m.Addrs = []string{"old:1"}
	must(h.Join(m))
	m.Addrs = []string{"new:1"}
	fleet := must(h.Join(m))
	for i := range 50 {
		check(fleet.RememberAddrs([]string{fmt.Sprint("peer:", i)}))
	}
	if got := fleet.Addrs(); len(got) != 2+maxRemembered || !slices.Equal(got[:3], []string{"new:1", "old:1", "peer:49"}) {
		t.Errorf("got %v", got)
	}
	check(fleet.SaveLastOffer("../app", blob.Hash{1}))
	_, other := fleet.LastOffer("app")
	if got, ok := fleet.LastOffer("../app"); !ok || got != (blob.Hash{1}) || other {
		t.Errorf("got %v, %v, %v", got, ok, other)
	}
}

func TestANodeDirIsExclusiveAndKeepsItsKey(t *testing.T) {
	fleet := must(emptyHome(t).NewFleet("lab"))
	nodeDir := must(fleet.Claim("pi"))
	_, err := fleet.Claim("pi")
	wantError(t, err, ErrInUse, "--name")
	check(nodeDir.Announce([]string{"a:1"}))
	check(nodeDir.Announce([]string{"a:2"}))
	if got := fleet.LocalAddrs(); !slices.Equal(got, []string{"a:2"}) {
		t.Errorf("got %v", got)
	}
	reclaim := func() bool {
		key := nodeDir.Key
		check(nodeDir.Release())
		nodeDir = must(fleet.Claim("pi"))
		return key.Equal(nodeDir.Key)
	}
	first := nodeDir.Key
	check(nodeDir.NewKey())
	if !reclaim() || first.Equal(nodeDir.Key) || nodeDir.Notice() != "" || len(fleet.LocalAddrs()) > 0 {
		t.Errorf("wrong key, notice %q or addresses %v", nodeDir.Notice(), fleet.LocalAddrs())
	}
	if _, err := os.Stat(filepath.Join(nodeDir.Dir, announcedFile)); err == nil {
		t.Error("the addresses of the last run are still there")
	}
	check(os.Truncate(filepath.Join(nodeDir.Dir, nodeKeyFile), 0))
	if reclaim() || !strings.Contains(nodeDir.Notice(), nodeKeyFile) || len(must(filepath.Glob(filepath.Join(nodeDir.Dir, "*.old-*")))) != 2 {
		t.Errorf("a damaged key gave the notice %q", nodeDir.Notice())
	}
	check(nodeDir.Release())
}

func TestAnyPrintableNameHasAFolderOfItsOwn(t *testing.T) {
	fleet := must(emptyHome(t).NewFleet("lab"))
	seen := map[string]bool{"con": true, "com1": true}
	for _, name := range []string{"pi", "Pi", "pi.", "..", "../pi", `c:\pi`, "con", "com1", "näme", strings.Repeat("名", 21)} {
		nodeDir := must(fleet.Claim(name))
		folder := filepath.Base(nodeDir.Dir)
		if seen[folder] || strings.Trim(folder, "abcdefghijklmnopqrstuvwxyz0123456789+") != "" || filepath.Dir(nodeDir.Dir) != fleet.path(nodesDir) ||
			must(nodeDir.DataDir(name)) != filepath.Join(nodeDir.Dir, "data", folder) {
			t.Errorf("%q lies in %s", name, nodeDir.Dir)
		}
		seen[folder] = true
		check(nodeDir.Release())
	}
}

func FuzzSealedFile(f *testing.F) {
	f.Add(seal(ownerFile, []byte("key")))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = unseal(ownerFile, data)
		if got, err := unseal(ownerFile, seal(ownerFile, data)); err != nil || !bytes.Equal(got, data) {
			t.Errorf("got %x, %v", got, err)
		}
	})
}

func BenchmarkFirstStart(b *testing.B) {
	for b.Loop() {
		fleet, _, err := emptyHome(b).FleetOrNew()
		nodeDir := must(must(fleet, err).Claim(""))
		check(errors.Join(nodeDir.Announce([]string{"a:1"}), fleet.SaveLastOffer("app", blob.Hash{}), nodeDir.Release()))
	}
}
