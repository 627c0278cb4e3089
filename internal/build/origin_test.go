package build

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/trust"
)

func TestAReleaseNeverHoldsASecret(t *testing.T) {
	dir := t.TempDir()
	fleet := must(must(home.Open(dir)).NewFleet("a"))
	token := must(fleet.Invite("b", trust.Member, nil)).Token()
	der := must(x509.MarshalPKCS8PrivateKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))))
	key := string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
	for what, text := range map[string]string{
		"a token":            token,
		"in a script":        "#!/bin/sh\nluat-go run --join " + token + " app.lua\n",
		"wrapped":            regexp.MustCompile(".{60}").ReplaceAllString(token, "$0\r\n  "),
		"in capitals":        strings.ToUpper(token),
		"in UTF-16":          "\xff\xfe" + strings.Join(strings.Split(token, ""), "\x00") + "\x00",
		"across two reads":   strings.Repeat(" ", 128<<10-100) + token,
		"the owner key":      string(must(os.ReadFile(filepath.Join(dir, "fleets", fleet.ID(), "owner.key")))),
		"PEM":                key,
		"PEM with a header":  string(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Headers: map[string]string{"Proc-Type": "4,ENCRYPTED"}, Bytes: der})),
		"PEM in JSON":        string(must(json.Marshal(map[string]string{"key": key}))),
		"DER":                string(der),
		"a NATS credential":  "-----BEGIN USER NKEY SEED-----\nSU" + strings.Repeat("A", 56),
		"an age key":         "AGE-SECRET-KEY-1" + strings.Repeat("Q", 58),
		"the key of a PuTTY": "Private-Lines: 1\r\n" + strings.Repeat("A", 48),
	} {
		_, err := builderOf(files("app.lua", "", "www/logo.png", text)).finish(clicks, []string{"www"})
		if err == nil || !strings.Contains(err.Error(), "www/logo.png holds a") {
			t.Errorf("%s: got %v", what, err)
		}
	}
	_, err := builderOf(files("app.lua", "require 'config'", "config.lua", "return '"+token+"'")).finish(clicks, nil)
	wantError(t, err, "config.lua holds a token")

	harmless := `if (pem.startsWith("-----BEGIN PRIVATE KEY-----")) run("luat-go run --join luat-aeiou")` +
		string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	must(builderOf(files("app.lua", "", "lib.js", harmless)).finish(clicks, []string{"lib.js"}))
}

func TestAReleaseNeverHoldsAHome(t *testing.T) {
	log := "my data/fleets/" + must(trust.NewFleet("a")).ID() + "/nodes/pi/log"
	fsys := files("app.lua", "", log, "", "fleets/north/ships.json", "")
	fsys["innocent"] = &fstest.MapFile{Mode: fs.ModeSymlink, Data: []byte(log)}
	for _, glob := range []string{".", "**/log", log, "innocent"} {
		_, err := builderOf(fsys).finish(clicks, []string{glob})
		wantError(t, err, "part of a luat-go home")
	}
	must(builderOf(fsys).finish(clicks, []string{"fleets"}))
}

func TestALinkMayNotLeaveTheFolder(t *testing.T) {
	root := t.TempDir()
	if err := os.CopyFS(root, files("app/app.lua", "", "app/inside/a", "", "outside/b", "", "outside/c.lua", "")); err != nil {
		t.Fatal(err)
	}
	dir := filepath.Join(root, "app")
	for link, target := range map[string]string{
		"file": "../outside/b", "folder": "../outside", "absolute": filepath.Join(root, "outside", "b"), "chain": "file",
		"c.lua": "../outside/c.lua", "inside/up": "..", "twisted": "inside/up/../outside/b", "fine": "inside/up/inside/a",
	} {
		if err := os.Symlink(target, filepath.Join(dir, link)); err != nil {
			t.Skip("needs symbolic links:", err)
		}
	}
	for _, source := range []Source{must(File(dir)), must(FS(os.DirFS(dir)))} {
		for _, glob := range []string{"file", "folder", "folder/b", "absolute", "chain", "twisted", "c.lua"} {
			_, err := newBuilder(source).finish(clicks, []string{glob})
			wantError(t, err, "a link that leaves the app's folder")
		}
		_, _, err := newBuilder(source).module("folder.c")
		wantError(t, err, "a link that leaves the app's folder")
		wantPaths(t, must(newBuilder(source).finish(clicks, []string{"fine"})), "app.lua", "fine")
	}
}
