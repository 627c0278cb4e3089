package spec

import (
	"bytes"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestOnlyAPublisherCanMakeCodeRun(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	publishFrom(t, c.laptop, tally("1.1.0"))

	c.pi.Fail(2, "publish", publishing(c.pi, tally("2.0.0"))...)
	c.pi.Fail(2, "publish", "rollback")
	c.pi.Fail(2, "owner", "invite")
	c.piNode.Stop()
	c.piNode.Again("app.lua")
	c.pi.AwaitVersion("1.1.0", "laptop", "pi")

	desk := c.Machine("desk")
	desk.Do("join", c.laptop.Invite("--publisher"))
	same(t, "nodes, of which the desk is none", len(publishFrom(t, desk, tally("2.0.0"), "--expect", "2")), 2)
	desk.Fail(2, "owner", "invite")
}

func TestAHomeSwitchesBetweenFleets(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	c.laptop.Do("fleet", "new", "attic")
	c.laptop.Run("--name", "second", c.laptop.Write("app.lua", tally("5.0.0")))
	c.laptop.AwaitVersion("5.0.0", "second")
	mentions(t, c.laptop.Do("fleet", "list"), "attic")

	first := filepath.Base(inHome(t, c.pi, "fleets/*"))
	same(t, "nodes of the fleet named", strings.Join(c.laptop.Status("--fleet", first).Names(), " "), "laptop pi")
	c.laptop.Do("fleet", "use", first)
	same(t, "nodes of the fleet in use", strings.Join(c.laptop.Status().Names(), " "), "laptop pi")
}

func TestGarbageAndStrangersAreRefusedAndLogged(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	silent, err := net.Dial("tcp", c.piNode.Addr)
	rig.Must(t, err)
	defer silent.Close()

	for _, garbage := range []string{"GET / HTTP/1.1\r\n\r\n", "\x16\x03\x01\xff\xff", noise(1, 1<<16)} {
		conn, err := net.Dial("tcp", c.piNode.Addr)
		rig.Must(t, err)
		rig.Must(t, conn.SetDeadline(time.Now().Add(rig.Patience)))
		_, _ = io.WriteString(conn, garbage) // the node may hang up first
		answer, err := io.ReadAll(conn)
		same(t, "whether the node kept the connection open", os.IsTimeout(err), false)
		omits(t, string(answer), "tally")
		conn.Close()
	}
	c.piNode.ExpectLog("refused")

	stranger := c.Machine("stranger")
	stranger.Do("fleet", "new")
	told := stranger.Fail(3, "", "status", "--peer", c.laptopNode.Addr)
	omits(t, told.Stdout+told.Stderr, "tally")
	stranger.Fail(3, "", publishing(stranger, tally("9.0.0"), "--peer", c.laptopNode.Addr, "--new")...)
	c.laptopNode.ExpectLog("refused")

	same(t, "the nodes", len(c.laptop.AwaitVersion("1.0.0", "laptop", "pi")), 2)
	same(t, "a call", c.laptop.Call("pi", "tally.add", "1"), "1")
}

// changeStoredBytes replaces text wherever the machine's home holds it.
func changeStoredBytes(t *testing.T, m *rig.Machine, text, replacement string) {
	t.Helper()
	found := false
	rig.Must(t, filepath.WalkDir(m.Home, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(path)
		if err != nil || !bytes.Contains(data, []byte(text)) {
			return err
		}
		found = true
		rig.Must(t, os.Chmod(path, 0o600))
		return os.WriteFile(path, bytes.ReplaceAll(data, []byte(text), []byte(replacement)), 0o600)
	}))
	same(t, "whether the home held "+text, found, true)
}

func TestChangedBytesInAStoreNeverRun(t *testing.T) {
	t.Parallel()
	for name, padding := range map[string]int{"a small file": 0, "a large file": 1 << 20} {
		t.Run(name, func(t *testing.T) {
			c := startPair(t, tally("1.0.0", onStart(`print("genuine code")`), "--"+strings.Repeat("x", padding)))
			c.piNode.Stop()
			changeStoredBytes(t, c.pi, `"genuine code"`, `"changed code"`)

			c.piNode.Again()

			c.piNode.ExpectLog("damaged")
			c.piNode.Expect("genuine code")
			omits(t, c.piNode.Stdout(), "changed")
		})
	}
}

func TestChangedBytesDoNotSpreadFromAPeer(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	c.laptop.Write("sign.txt", "genuine text"+noise(1, 1<<20))
	publishFrom(t, c.laptop, tally("1.1.0", `app.files = { "sign.txt" }`,
		onStart(`if env.node.name == "kiosk" then print(io.open(luat.file("sign.txt")):read(12)) end`)))
	c.laptopNode.Stop()
	changeStoredBytes(t, c.pi, "genuine text", "changed text")

	kioskNode := c.Machine("kiosk").Run("--join", c.token, "--peer", c.piNode.Addr)
	c.pi.AwaitNode("kiosk", "to say why it cannot fetch", func(s rig.Status) bool { return s.Error != "" })
	c.laptopNode.Again()

	kioskNode.Expect("genuine text")
	omits(t, kioskNode.Stdout(), "changed")
}

func TestARevokedPublisherCannotOutbidTheOwner(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	leaver := c.Machine("leaver")
	leaverNode := leaver.Run("--join", c.laptop.Invite("leaver", "--publisher"))
	c.laptop.AwaitVersion("1.0.0", "leaver")
	c.piNode.Stop()
	leaverNode.Stop()
	c.laptop.Do("revoke", "leaver")
	publishFrom(t, c.laptop, tally("1.1.0"))
	c.laptopNode.Stop()

	// pi was away, so it has no reason yet to refuse a huge version or a higher epoch.
	c.piNode.Again()
	publishFrom(t, leaver, tally("999998.0.0"), "--peer", c.piNode.Addr)
	leaver.Do("rollback", "--peer", c.piNode.Addr)
	publishFrom(t, leaver, tally("999999.0.0"), "--peer", c.piNode.Addr)

	c.laptopNode.Again()
	c.pi.AwaitVersion("1.1.0", "laptop", "pi")
	if result := leaver.Try(publishing(leaver, tally("1000000.0.0"), "--peer", c.piNode.Addr)...); result.Code < 2 {
		t.Fatalf("the revoked publisher got %+v", result)
	}
	same(t, "pi's version after the owner's next release", publishFrom(t, c.laptop, tally("1.2.0")).Node("pi").Version, "1.2.0")
	omits(t, c.laptopNode.Stderr(), "version=99999")
}

func TestRevokingCutsOffEveryNodeOfThatInvite(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	token := c.laptop.Invite("lobby")
	kiosk := c.Machine("kiosk")
	kioskNode := kiosk.Run("--join", token)
	c.laptop.AwaitVersion("1.0.0", "kiosk")

	c.laptop.Do("revoke", "lobby")
	c.laptop.Await("the kiosk to be cut off", func(f rig.Fleet) bool { return f.Node("kiosk").State != "running" })
	publishFrom(t, c.laptop, tally("1.1.0", onStart(`print("secret")`)))

	kioskNode.ExpectLog("revoked")
	omits(t, kioskNode.Stdout(), "secret")
	late := c.Machine("late")
	late.Do("join", token)
	if result := late.Try("call", "--node", "pi", "tally.add", "1"); result.Code < 2 || !strings.Contains(result.Stderr, "revoked") {
		t.Fatalf("a call with the revoked token got %+v", result)
	}
}

func TestARevokedPublisherLearnsWhyAndReturnsAsAMember(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	desk := c.Machine("desk")
	deskNode := desk.Run("--join", c.laptop.Invite("desk", "--publisher"))
	c.laptop.AwaitVersion("1.0.0", "desk")
	c.laptop.Call("desk", "tally.add", "4")
	deskNode.Stop()
	c.laptop.Do("revoke", "desk")
	deskNode.Again()
	desk.AwaitNode("desk", "to say that it is refused", func(s rig.Status) bool { return strings.Contains(s.Error, "revoked") })
	deskNode.Stop()

	token := c.laptop.Invite("fresh")
	desk.Do("join", token)
	desk.Run()

	c.laptop.AwaitCall("4", "desk", "tally.get")
}
