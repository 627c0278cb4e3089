package node_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

// backupStory is a story whose node has a folder. Its data are the count, the last entry of a series, and a file.
type backupStory struct {
	story
	dir string
}

func tellOfBackups(t *testing.T, test func(backupStory)) {
	dir := filepath.Join(t.TempDir(), "app")
	tell(t, node.Config{DataDir: func(string) (string, error) { return dir, os.MkdirAll(dir, 0o700) }}, func(s story) {
		test(backupStory{s, dir})
	})
}

func (s backupStory) set(n int) {
	s.run(fmt.Sprintf(`self.n = %d luat.series("s"):add(self.n)`, n))
	s.ok(os.WriteFile(filepath.Join(s.dir, fmt.Sprint(n)), nil, 0o600))
}

func (s backupStory) data() string {
	s.Helper()
	text := s.run(`local text = self.n .. " series" for _, v in luat.series("s"):range() do text = text .. " " .. v end return text`).(string) + " files"
	for _, file := range must(os.ReadDir(s.dir)) {
		text += " " + file.Name()
	}
	return text
}

func (s backupStory) has(want string) {
	s.Helper()
	if got := s.data(); got != want {
		s.Fatalf("got %q, want %q", got, want)
	}
	if left := must(filepath.Glob(s.dir + ".luat-[gd]*")); len(left) > 0 {
		s.Fatalf("%v is left", left)
	}
}

func (s backupStory) backup() []byte {
	c := must(s.Connect(context.Background(), client.Config{}))
	defer c.Close()
	var file bytes.Buffer
	s.ok(c.Backup(context.Background(), must(c.Find("a")), &file))
	return file.Bytes()
}

func (s backupStory) restore(file []byte) (aside string, err error) {
	c := must(s.Connect(context.Background(), client.Config{}))
	defer c.Close()
	return c.Restore(context.Background(), must(c.Find("a")), must(client.CheckBackup(bytes.NewReader(file))))
}

func TestARestoreGoesThroughTheMigrationsAndCanBeUndone(t *testing.T) {
	tellOfBackups(t, func(s backupStory) {
		s.set(1)
		file := s.backup()
		s.publish(app("2.0.0", tenfold, ""))
		s.set(2)

		aside := must(s.restore(file))
		s.has("10 series 1 files 1")
		s.crash()
		s.has("10 series 1 files 1")

		if next := must(s.restore(must(os.ReadFile(aside)))); next == aside {
			s.Error("the second restore replaced what the first had kept")
		}
		s.has("2 series 1 2 files 1 2")
		s.is(s.a, "running", "")
	})
}

func TestARestoreThatFailsChangesNothing(t *testing.T) {
	const spoil = `if self.n == 1 then luat.series("s"):add("init") %s end`
	for want, next := range map[string][2]string{
		"the migration to 1.1.0": {`migrations = { ["1.1.0"] = { up = function(s) assert(s.n ~= 1) end } },`, ""},
		"init: app.lua":          {"", fmt.Sprintf(spoil, `error("no")`)},
		"os.exit":                {"", fmt.Sprintf(spoil, `os.exit(1)`)},
	} {
		t.Run(want, func(t *testing.T) {
			tellOfBackups(t, func(s backupStory) {
				s.set(1)
				file := s.backup()
				s.set(2)
				s.publish(app("1.1.0", next[0], next[1]))
				if _, err := s.restore(file); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "unchanged") {
					s.Fatalf("got %v", err)
				}
				s.has("2 series 1 2 files 1 2")
				s.is(s.a, "running", "")
				s.crash()
				s.has("2 series 1 2 files 1 2")
				s.add(s.a, 0, "2@1.1.0")
			})
		})
	}
}

func TestANewerSchemaIsRefused(t *testing.T) {
	tellOfBackups(t, func(s backupStory) {
		s.publish(app("2.0.0", tenfold, ""))
		file := s.backup()
		s.ok(s.rollback(false))
		s.set(2)
		if _, err := s.restore(file); !errors.Is(err, fault.ErrBadInput) || !strings.Contains(err.Error(), "2.0.0") {
			s.Fatalf("got %v", err)
		}
		s.has("2 series 2 files 2")
	})
}

func TestACrashAtAnyWriteOfARestoreLeavesTheOldOrTheNew(t *testing.T) {
	const old, restored = "2 series 1 2 files 1 2", "1 series 1 files 1"
	seen := map[string]bool{}
	for write, crashed := 1, true; crashed; write++ {
		tellOfBackups(t, func(s backupStory) {
			s.set(1)
			file := s.backup()
			s.set(2)
			time.Sleep(time.Minute)
			s.a.CrashAtWrite(write)
			_, err := s.restore(file)
			synctest.Wait()
			if crashed = s.a.Node() == nil; !crashed {
				s.ok(err)
				return
			}
			s.ok(s.a.Start())
			if err != nil && s.data() == old {
				s.has(old)
			} else {
				s.has(restored)
			}
			seen[s.data()] = true
		})
	}
	if !seen[old] || !seen[restored] {
		t.Errorf("the crashes left only %v", seen)
	}
}

func TestARestoreOnAFullDiskChangesNothing(t *testing.T) {
	tellOfBackups(t, func(s backupStory) {
		s.set(1)
		file := s.backup()
		s.set(2)
		s.a.SetFull(true)
		s.backup()
		if _, err := s.restore(file); err == nil || !strings.Contains(err.Error(), "unchanged") {
			s.Fatalf("got %v", err)
		}
		s.has("2 series 1 2 files 1 2")
	})
}

func TestARestoreWaitsForNoUpdate(t *testing.T) {
	tellOfBackups(t, func(s backupStory) {
		s.publish(app("1.1.0", `ready = function() return false end,`, ""))
		file := s.backup()
		_, _ = s.Publish(context.Background(), app("1.2.0", "", ""), client.Publishing{Wait: client.Wait{Timeout: time.Second}})
		if _, err := s.restore(file); err == nil || !strings.Contains(err.Error(), "an update is under way") {
			s.Fatalf("got %v", err)
		}
		s.has("7 series files")
	})
}

// meddler changes the app's data whenever a part of a backup arrives.
type meddler struct {
	bytes.Buffer
	meddle func()
}

func (m *meddler) Write(p []byte) (int, error) {
	m.meddle()
	return m.Buffer.Write(p)
}

func TestABackupIsOfOneMomentWhileTheAppGoesOn(t *testing.T) {
	tellOfBackups(t, func(s backupStory) {
		const add = `for _ = 1, %d do self.n = self.n + 1 luat.series("s", { size = 3e6 }):add({ self.n, ("x"):rep(900) }) end`
		const span = `local s = luat.series("s") return self.n .. " " .. s:last(1)[1].value[1] .. " " .. s:count()`
		s.run(fmt.Sprintf(add, 4000))
		want := s.run(span)
		c := must(s.Connect(context.Background(), client.Config{}))
		defer c.Close()
		file := &meddler{meddle: func() { s.run(fmt.Sprintf(add, 100)) }}
		s.ok(c.Backup(context.Background(), must(c.Find("a")), file))
		must(s.restore(file.Bytes()))
		if got := s.run(span); got != want {
			s.Errorf("got %v, want %v", got, want)
		}
	})
}

func TestOnlyAPublisherBacksUpAndRestores(t *testing.T) {
	tellOfBackups(t, func(s backupStory) {
		file := must(client.CheckBackup(bytes.NewReader(s.backup())))
		c := must(s.Connect(context.Background(), client.Config{Membership: s.Invite("pi", trust.Member)}))
		defer c.Close()
		_, err := c.Restore(context.Background(), must(c.Find("a")), file)
		for _, err := range []error{err, c.Backup(context.Background(), must(c.Find("a")), new(bytes.Buffer))} {
			if !errors.Is(err, trust.ErrNotPublisher) {
				s.Errorf("got %v", err)
			}
		}
	})
}

// bystander is a mesh.Handler that ignores everything.
type bystander struct{}

func (bystander) Frame(string, byte, []byte)             {}
func (bystander) LinkUp(mesh.Neighbour)                  {}
func (bystander) Cloned()                                {}
func (bystander) MembersChanged([]mesh.Member, []string) {}

func TestASignedRequestHoldsOnceAndOnlyForWhatItSays(t *testing.T) {
	tellOfBackups(t, func(s backupStory) {
		ctx, id, publisher, member := context.Background(), s.a.Node().ID(), s.Invite("laptop", trust.Publisher), s.Invite("pi", trust.Member)
		file := s.backup()
		s.set(2)
		relay := must(mesh.New(mesh.Config{
			Membership: member, Key: trust.NewKey(), Client: true, Network: s.Net.Host("relay"), Peers: []string{s.a.Addr()}, Handler: bystander{},
			Methods: map[string]mesh.Method{protocol.MethodArchive: func(context.Context, mesh.Call) ([]byte, error) { return file, nil }},
		}))
		relay.Start()
		defer relay.Close()
		s.ok(relay.Settled(ctx))
		sign := func(purpose, node string) []byte {
			request := protocol.Request{Node: node, Nonce: string(must(relay.Request(ctx, id, protocol.MethodChallenge, nil)))}
			restore := protocol.Restore{Request: request, Size: int64(len(file)), Sum: []byte("of another file")}
			return wire.Marshal(must(publisher.Sign(purpose, wire.Marshal(restore))))
		}
		used := sign(protocol.MethodBackup, id)
		must(relay.Request(ctx, id, protocol.MethodBackup, used))

		for what, payload := range map[string][]byte{
			"again": used, "for another node": sign(protocol.MethodBackup, "b"), "for a restore": sign(protocol.MethodRestore, id),
		} {
			if _, err := relay.Request(ctx, id, protocol.MethodBackup, payload); err == nil || !strings.Contains(err.Error(), "refused") {
				s.Errorf("%s: got %v", what, err)
			}
		}
		if reply := must(relay.Request(ctx, id, protocol.MethodRestore, sign(protocol.MethodRestore, id))); !bytes.Contains(reply, []byte("another file")) {
			s.Errorf("got %q", reply)
		}
		s.has("2 series 2 files 2")
	})
}
