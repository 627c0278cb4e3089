package scaffold

import (
	"bytes"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/luat-go/luat-go/internal/cli/luaspec"
	"github.com/luat-go/luat-go/luart"
)

func TestMain(m *testing.M) {
	if os.Getenv("PROBE_LINGERS") != "" {
		// The probe needs a child process that still has its pid.
		time.Sleep(time.Minute)
		return
	}
	m.Run()
}

// api holds the names of each class's members.
type api map[string][]string

var stubLine = regexp.MustCompile(`(?m)^(?:---@class ([\w.]+)|---@field (\w+)|function \w+[.:](\w+)\()`)

func stubs(t *testing.T, name string) api {
	source, err := fs.ReadFile(template, "template/types/"+name)
	must(t, err)
	classes, class := api{}, ""
	for _, match := range stubLine.FindAllStringSubmatch(string(source), -1) {
		if match[1] != "" {
			class, classes[match[1]] = match[1], nil
		} else {
			classes[class] = append(classes[class], match[2]+match[3])
		}
	}
	return classes
}

// words returns every name that the bindings spell out, which is all that their values can answer to.
func words(t *testing.T) []string {
	all, literal := map[string]bool{}, regexp.MustCompile(`"([a-z]\w*)"`)
	for _, pattern := range []string{"../../lua/luaapp/*.go", "../../lua/hostlib/*.go", "../../lua/hostlib/*/*.go", "../luaspec/*.go"} {
		files, _ := filepath.Glob(pattern)
		if len(files) == 0 {
			t.Fatalf("no source matches %s", pattern)
		}
		for _, file := range slices.DeleteFunc(files, func(f string) bool { return strings.HasSuffix(f, "_test.go") }) {
			source, err := os.ReadFile(file)
			must(t, err)
			for _, match := range literal.FindAllSubmatch(source, -1) {
				all[string(match[1])] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(all))
}

func probeFolder(t *testing.T) string {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata")))
	probe, err := os.ReadFile(filepath.Join(dir, "probe.lua"))
	must(t, err)
	list := fmt.Sprintf("local WORDS = {'%s'}\n", strings.Join(words(t), "', '"))
	must(t, os.WriteFile(filepath.Join(dir, "probe.lua"), append([]byte(list), probe...), 0o600))
	return dir
}

func reported(output string) api {
	classes := api{}
	for line := range strings.Lines(output) {
		if _, rest, ok := strings.Cut(line, "class "); ok {
			names := strings.Fields(rest)
			classes[names[0]] = names[1:]
		}
	}
	return classes
}

// declarable returns the words that the app table reads: those that make it fail when format gives them a wrong value.
func declarable(t *testing.T, format string) []string {
	return slices.DeleteFunc(words(t), func(word string) bool {
		_, err := luart.BuildFS(t.Context(), fstest.MapFS{"app.lua": {Data: fmt.Appendf(nil, format, word)}})
		return err == nil
	})
}

func agree(t *testing.T, stubbed, bound api) {
	t.Helper()
	for class := range maps.Keys(bound) {
		if _, ok := stubbed[class]; !ok {
			t.Errorf("the stubs lack the class %s", class)
		}
	}
	for class, names := range stubbed {
		want, probed := bound[class]
		if got, want := slices.Sorted(slices.Values(names)), slices.Sorted(slices.Values(want)); !probed || !slices.Equal(got, want) {
			t.Errorf("%s: the stubs have %v, and the bindings %v", class, got, want)
		}
	}
}

func TestStubsMatchTheBindings(t *testing.T) {
	var output bytes.Buffer
	node, err := luart.Start(t.Context(), luart.Config{Local: true, Name: "here", File: probeFolder(t), Stdout: &output})
	must(t, err)
	program, _ := os.Executable()
	_, err = node.Call(t.Context(), "probe.survey", program)
	must(t, node.Close())
	must(t, err)

	bound := reported(output.String())
	bound["luat.App"] = declarable(t, `return {version = "1.0.0", [%q] = true}`)
	bound["luat.App"] = append(bound["luat.App"], "sync") // any value but false is the app's own
	bound["luat.Migration"] = declarable(t, `return {version = "1.0.0", migrations = {["1.0.0"] = {up = print, [%q] = true}}}`)
	bound["luat.SharedMigration"] = slices.DeleteFunc(words(t), func(word string) bool { // it refuses any other field
		source := fmt.Appendf(nil, `return {version = "1.0.0", migrations = {["1.0.0"] = {shared = {m = {up = print, [%q] = print}}}}}`, word)
		_, err := luart.BuildFS(t.Context(), fstest.MapFS{"app.lua": {Data: source}})
		return err != nil
	})
	bound["luat.Ref"] = nil                                        // it answers to every name
	bound["luat.Message"] = append(bound["luat.Message"], "reply") // the app sets it
	stubbed := stubs(t, "luat.lua")
	maps.Copy(stubbed, stubs(t, "devices.lua"))
	agree(t, stubbed, bound)
}

func TestStubsMatchTheSpecAPI(t *testing.T) {
	var result luaspec.Result
	options := luaspec.Options{Paths: []string{filepath.Join(probeFolder(t), "survey.lua")}}
	must(t, luaspec.Run(t.Context(), t, options, func(r luaspec.Result) { result = r }))
	if !result.Passed {
		t.Fatal(result.Error)
	}
	agree(t, stubs(t, "luat/spec.lua"), reported(strings.Join(result.Log, "\n")))
}

var (
	codeSpan = regexp.MustCompile("`[^`\n]+`")
	// apiUse matches luat.a.b, spec.a and object:method.
	apiUse = regexp.MustCompile(`\b((?:luat|spec)(?:\.\w+)*)\.(\w+)|\b(future|group|counter|set|map|msg|fleet|node):(\w+)`)
)

func TestTheManualMatchesTheStubs(t *testing.T) {
	classes := stubs(t, "luat.lua")
	maps.Copy(classes, stubs(t, "luat/spec.lua"))
	maps.Copy(classes, stubs(t, "devices.lua"))
	classOf := map[string]string{
		"spec": "luat.spec", "future": "luat.Future", "group": "luat.Group", "counter": "luat.Counter", "set": "luat.Set",
		"map": "luat.Map", "msg": "luat.Message", "fleet": "spec.Fleet", "node": "spec.Node",
	}
	for page, stub := range map[string]string{"api.md": "luat.lua", "devices.md": "devices.lua", "testing.md": "luat/spec.lua"} {
		text, err := os.ReadFile(filepath.Join("..", "..", "..", "docs", page))
		must(t, err)
		code := strings.Join(codeSpan.FindAllString(string(text), -1), " ")
		for class, names := range stubs(t, stub) {
			for _, name := range names {
				spelling := `\b` + name + `\b`
				if class == strings.ToLower(class) {
					spelling = strings.Replace(class, "luat.spec", "spec", 1) + `\.` + spelling
				}
				if !regexp.MustCompile(spelling).MatchString(code) {
					t.Errorf("%s does not mention %s of %s", page, name, class)
				}
			}
		}
		for _, use := range apiUse.FindAllStringSubmatch(code, -1) {
			class := use[1] + use[3]
			if classOf[class] != "" {
				class = classOf[class]
			}
			if use[0] != "luat.spec" && !slices.Contains(classes[class], use[2]+use[4]) {
				t.Errorf("%s mentions %s, which does not exist", page, use[0])
			}
		}
	}
}
