package spec

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// In the manual, a lua block begins with a comment that names its file. In a console block, "$ " begins a command,
// and what follows are lines of its output, in which "..." stands for any text. Running a file begins a new fleet.
var (
	manualBlock = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")
	manualFile  = regexp.MustCompile(`^-- (\S+\.lua)\n`)
)

type manualCommand struct{ args, output []string }

func (c manualCommand) beginsAFleet() bool {
	return c.args[0] == "run" && slices.ContainsFunc(c.args, func(arg string) bool { return strings.HasSuffix(arg, ".lua") })
}

func readManual(t *testing.T, name string) (files map[string]string, transcripts [][]manualCommand) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(rig.Root(), "docs", name))
	rig.Must(t, err)
	files = map[string]string{}
	for _, block := range manualBlock.FindAllStringSubmatch(strings.ReplaceAll(string(text), "\r\n", "\n"), -1) {
		language, body := block[1], block[2]
		if file := manualFile.FindStringSubmatch(body); language == "lua" && file != nil {
			files[file[1]] = body
			continue
		}
		if language != "console" || !strings.HasPrefix(body, "$ luat-go ") {
			t.Fatalf("%s has a block that cannot be run:\n%s", name, body)
		}
		for _, part := range strings.Split(body, "$ luat-go ")[1:] {
			lines := strings.Split(strings.TrimSpace(part), "\n")
			command := manualCommand{strings.Fields(strings.TrimSuffix(lines[0], "&")), lines[1:]}
			if command.beginsAFleet() || transcripts == nil {
				transcripts = append(transcripts, nil)
			}
			transcripts[len(transcripts)-1] = append(transcripts[len(transcripts)-1], command)
		}
	}
	if len(transcripts) == 0 {
		t.Fatalf("%s has no commands", name)
	}
	return files, transcripts
}

func (c manualCommand) shows(output string) bool {
	return !slices.ContainsFunc(c.output, func(line string) bool {
		pattern := regexp.MustCompile(` ?(\\\.){3} ?`).ReplaceAllString(regexp.QuoteMeta(line), ".*")
		return !regexp.MustCompile("(?m)^" + pattern + "$").MatchString(output)
	})
}

func (c manualCommand) run(t *testing.T, m *rig.Machine) {
	switch {
	case c.args[0] == "run":
		m.Run(c.args[1:]...)
		m.AwaitState("running", c.args[slices.Index(c.args, "--name")+1])
	case len(c.output) == 0:
		m.Do(c.args...)
	default:
		// A reader types more slowly than a message travels, so the test may have to ask again.
		var output string
		defer func() {
			if !c.shows(output) {
				t.Logf("it printed:\n%s", output)
			}
		}()
		rig.Await(t, strings.Join(c.args, " ")+" to print "+strings.Join(c.output, "\n"), func() bool {
			result := m.Try(c.args...)
			output = result.Stdout + result.Stderr
			return c.shows(output)
		})
	}
}

func TestTheManualsExamplesDoWhatItSays(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"apps.md", "rollouts.md", "shared-data.md", "actors.md", "together.md"} {
		files, transcripts := readManual(t, name)
		for _, transcript := range transcripts {
			t.Run(name+" "+filepath.Base(transcript[0].args[len(transcript[0].args)-1]), func(t *testing.T) {
				t.Parallel()
				m := rig.New(t).Machine("reader")
				for file, source := range files {
					m.Write(file, source)
				}
				for _, command := range transcript {
					command.run(t, m)
				}
			})
		}
	}
}
