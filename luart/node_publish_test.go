package luart

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func save(t *testing.T, file, version, extra string) {
	t.Helper()
	if err := os.WriteFile(file, clicks(version, extra)["app.lua"].Data, 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestARestartPublishesADraftOnlyInAFleetOfOne(t *testing.T) {
	config := Config{Home: t.TempDir(), Name: "desk", File: filepath.Join(t.TempDir(), "app.lua")}
	var desk *Node
	restart := func(version, extra, want string) {
		t.Helper()
		if desk != nil {
			must(0, desk.Close())
		}
		save(t, config.File, version, extra)
		desk = start(t, config)
		eventually(t, "it runs", func() bool { return desk.Status().State == "running" })
		add(t, desk, 0, want)
	}
	restart("1.0.0", "self.count = 1", "1@1.0.0")
	restart("1.0.0", "self.count = 2", "2@1.0.0")

	pi := start(t, Config{Name: "pi", Join: must(Invite(Access{Home: config.Home}, "", false)).Token})
	eventually(t, "the joiner runs the app", func() bool { return pi.Status().State == "running" })
	restart("1.0.0", "self.count = 3", "2@1.0.0")
	restart("1.1.0", "self.count = 4", "4@1.1.0")
	config.Watch = true
	restart("1.1.0", "self.count = 5", "5@1.1.0")
}

func TestAFileThatNoLongerBuildsRunsTheFleetsRelease(t *testing.T) {
	dir := t.TempDir()
	config := Config{Home: t.TempDir(), File: filepath.Join(dir, "app.lua"), NoMDNS: true, Listen: "127.0.0.1:0"}
	save(t, config.File, "1.0.0", "")
	n := start(t, config)
	add(t, n, 7, "7@1.0.0")
	must(0, n.Close())

	other := config
	save(t, filepath.Join(dir, "other.lua"), "1.0.0", "(")
	for _, name := range []string{"other.lua", "mistyped.lua"} {
		other.File = filepath.Join(dir, name)
		if _, err := Start(t.Context(), other); !errors.Is(err, ErrBadInput) {
			t.Fatalf("%s: got %v", name, err)
		}
	}

	must(0, os.Remove(config.File))
	n = start(t, config)
	add(t, n, 0, "7@1.0.0")
	must(0, n.Close())

	save(t, config.File, "1.0.0", "(")
	config.Watch = true
	n = start(t, config)
	add(t, n, 0, "7@1.0.0")
	save(t, config.File, "1.1.0", "")
	eventually(t, "the mended file runs", func() bool { return n.Status().Version == "1.1.0" })
}
