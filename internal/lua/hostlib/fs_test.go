package hostlib_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	lua "github.com/yuin/gopher-lua"
)

func TestFolders(t *testing.T) {
	r, dir := newTestNode(t), t.TempDir()
	file := filepath.Join(dir, "b é.txt")
	must(0, os.WriteFile(file, []byte("four"), 0o600))
	must(0, os.Chtimes(file, time.Time{}, time.Unix(1e9, 5e8)))
	r.set("dir", lua.LString(dir))
	r.run(`luat.fs.mkdir(dir .. "/c/d"); luat.fs.mkdir(dir .. "/c/d"); luat.fs.mkdir(dir .. "/.a")`)
	r.gives(`return luat.json.encode{luat.fs.list(dir), luat.fs.list(dir .. "/c/d")}`, `[[".a","b é.txt","c"],[]]`)
	r.gives(`return luat.json.encode(luat.fs.stat(dir .. "/b é.txt"))`, `{"kind":"file","modified":1000000000.5,"size":4}`)
	r.gives(`return luat.fs.stat(dir).kind, luat.fs.stat(dir .. "/none"), luat.fs.stat(dir .. "/b é.txt/x")`, "folder nil nil")
	r.fails(`luat.fs.list(dir .. "/none")`, `/none": no such file or directory`)
	r.fails(`luat.fs.mkdir(dir .. "/b é.txt")`, "not a directory")
	r.fails(`luat.fs.stat()`, "argument 1 is missing")
	r.topLevel = true
	r.fails(`luat.fs.mkdir(dir .. "/e")`, "move this into init")
}

func TestARehearsalMakesFoldersOnlyInItsOwn(t *testing.T) {
	scratch, outside := t.TempDir(), t.TempDir()
	r := newTestNode(t, func(c *hostlib.Config) { c.Machine = &hostlib.Null{Scratch: scratch} })
	r.set("scratch", lua.LString(scratch))
	r.set("outside", lua.LString(outside))
	r.gives(`luat.fs.mkdir(scratch .. "/a/b"); luat.fs.mkdir(outside .. "/a")
		return luat.fs.list(scratch .. "/a")[1], #luat.fs.list(outside .. "/a"), #luat.fs.list(outside)`, "b 0 0")
}

// The values are those of RFC 1321, 2202, 4231 and 4648, FIPS 180, and the check value of CRC-32.
func TestHashesAndEncodings(t *testing.T) {
	r := newTestNode(t)
	for call, want := range map[string]string{
		`hash("md5", "abc")`:               "900150983cd24fb0d6963f7d28e17f72",
		`hash("sha1", ("a"):rep(1e6))`:     "34aa973cd4c4daa4f61eeb2bdbad27316534016f",
		`hash("sha256", "abc"):sub(1, 16)`: "ba7816bf8f01cfea",
		`hash("sha512", "abc"):sub(1, 16)`: "ddaf35a193617aba",
		`hash("crc32", "123456789")`:       "cbf43926",
		`hash("crc32", "")`:                "00000000",

		`hash("md5", "what do ya want for nothing?", "Jefe")`:               "750c783e6ab0b503eaa86e310a5db738",
		`hash("sha256", "what do ya want for nothing?", "Jefe"):sub(1, 16)`: "5bdcc146bf60754e",

		`base64.encode("foob")`: "Zm9vYg==", `base64.decode("Zm9v\r\nYg==\n")`: "foob", `base64.decode("Zm9vYg")`: "foob",
		`base64.decode("-_8")`: "\xfb\xff", `base64.decode("+/8=")`: "\xfb\xff", `base64.decode("")`: "",
		`hex.encode("\0\255")`: "00ff", `hex.decode("4a4B")`: "JK",
	} {
		r.gives("return luat."+call, want)
	}
	for call, want := range map[string]string{
		`hash("sha3", "")`: `wanted "md5", "sha1"`, `hash("md5")`: "argument 2 is missing", `hash("crc32", "", "k")`: "takes no key",
		`hash("sha256", "", 1)`: "argument 3 is a number", `base64.decode("Zm*v")`: "not base64: illegal base64 data at input byte 2",
		`hex.decode("abc")`: "not hex: odd length", `hex.encode({})`: "luat.hex.encode: argument 1 is a table",
	} {
		r.fails("luat."+call, want)
	}
}
