package main

import (
	"errors"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

const awaitLimit = 30 * time.Second

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"luat-go": main})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("LUAT_HOME", filepath.Join(env.WorkDir, "home"))
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"luat": scriptLuat, "refuses": scriptRefuses, "await": scriptAwait, "app": scriptApp,
			"capture": scriptCapture, "get": scriptGet,
		},
	})
}

// luatGo runs the command on loopback only, and returns its exit code.
func luatGo(ts *testscript.TestScript, args []string) int {
	err := ts.Exec("luat-go", append([]string{"--no-mdns"}, args...)...)
	if strings.Contains(ts.ReadFile("stderr"), "goroutine ") {
		ts.Fatalf("the user sees a Go stack")
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode()
	}
	ts.Check(err)
	return 0
}

// luat CODE ARG...: the command exits with CODE.
func scriptLuat(ts *testscript.TestScript, _ bool, args []string) {
	if code := luatGo(ts, args[1:]); strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// refuses PATTERN ARG...: the command exits with 2, and prints one message that matches and nothing else.
func scriptRefuses(ts *testscript.TestScript, _ bool, args []string) {
	code := luatGo(ts, args[1:])
	message := ts.ReadFile("stderr")
	one := regexp.MustCompile(`^luat-go: .*\n(  .*\n)*$`).MatchString(message)
	if code != exitBadInput || !one || !regexp.MustCompile(args[0]).MatchString(message) || ts.ReadFile("stdout") != "" {
		ts.Fatalf("exit code %d, want 2 and only one message, like %q", code, args[0])
	}
}

// await PATTERN ARG...: the command is repeated until its stdout matches.
func scriptAwait(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile(args[0])
	for deadline := time.Now().Add(awaitLimit); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		luatGo(ts, args[1:])
		if pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
	}
	ts.Fatalf("stdout never matched %q", args[0])
}

// app VERSION [OLD NEW]...: writes app.lua, a counter, with those replacements.
func scriptApp(ts *testscript.TestScript, _ bool, args []string) {
	const source = `local luat = require "luat"
return {
  name = "clicks", version = "VERSION", state = { count = 0 }, --FIELDS
  init = function(self, env)
    --INIT
    luat.export("clicks", {
      add = function(_, n) self.count = self.count + n; return self.count end,
      echo = function(_, ...) return { ... } end,
      config = function() return env.config end,
      say = function(_, text) print(text); luat.log.warn(text, { about = text }) end,
      fail = function(_, text) error(text) end,
      hang = function() luat.sleep(1000) end,
    })
  end,
}
`
	text := strings.NewReplacer(append([]string{"VERSION"}, args...)...).Replace(source)
	ts.Check(os.WriteFile(ts.MkAbs("app.lua"), []byte(text), 0o600))
}

// capture NAME PATTERN [FILE]: sets NAME to the first group of PATTERN in stdout, or in FILE once it is there.
func scriptCapture(ts *testscript.TestScript, _ bool, args []string) {
	pattern, file := regexp.MustCompile(args[1]), append(args, "stdout")[2]
	for deadline := time.Now().Add(awaitLimit); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if match := pattern.FindStringSubmatch(ts.ReadFile(file)); match != nil {
			ts.Setenv(args[0], match[1])
			return
		}
	}
	ts.Fatalf("%s never matched %q:\n%s", file, args[1], ts.ReadFile(file))
}

// get URL: prints the status and the body.
func scriptGet(ts *testscript.TestScript, _ bool, args []string) {
	response, err := http.Get(args[0])
	ts.Check(err)
	defer response.Body.Close()
	_, err = io.Copy(ts.Stdout(), io.MultiReader(strings.NewReader(response.Status+"\n"), response.Body))
	ts.Check(err)
}
