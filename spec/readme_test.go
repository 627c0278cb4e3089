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

var machinePrompt = regexp.MustCompile(`(?m)^(\w+)\$ `)

func readPage(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(rig.Root(), path))
	rig.Must(t, err)
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

// walkThrough types a page's commands on the machines that its prompts name, and expects the output that it shows.
func walkThrough(t *testing.T, r *rig.Rig, page string) {
	machines := map[string]*rig.Machine{"laptop": r.Machine("laptop"), "pi": r.Machine("pi")}
	token, typed := "", 0
	for _, block := range manualBlock.FindAllStringSubmatch(readPage(t, page), -1) {
		if file := manualFile.FindStringSubmatch(block[2]); file != nil {
			machines["laptop"].Write(file[1], block[2])
		}
		prompts := machinePrompt.FindAllStringSubmatch(block[2], -1)
		for i, part := range machinePrompt.Split(block[2], -1)[1:] {
			m, lines := machines[prompts[i][1]], strings.Split(strings.TrimSpace(part), "\n")
			line, want := strings.ReplaceAll(lines[0], "TOKEN", token), manualCommand{output: lines[1:]}
			if typed++; strings.HasSuffix(line, "&") {
				node := m.Run(strings.Fields(strings.TrimSuffix(line, "&"))[2:]...)
				m.AwaitState("running", prompts[i][1])
				rig.Await(t, "the output of "+line, func() bool { return want.shows(node.Stdout()) })
				continue
			}
			// A reader types more slowly than shared data travels, so the test may have to ask again.
			rig.Await(t, "the output of "+line, func() bool {
				result := rig.Start(t, line, m.Command("bash", "-c", `PATH=$0:$PATH; `+line, filepath.Dir(rig.Binary(t)))).Wait()
				if strings.HasPrefix(line, "luat-go invite") {
					token = strings.TrimSpace(result.Stdout)
				}
				return want.shows(result.Stdout+result.Stderr) && (result.Code == 0 || len(want.output) > 0)
			})
		}
	}
	if typed == 0 {
		t.Fatalf("%s has no commands", page)
	}
}

func TestTheReadmesWalkThroughWorksAsWritten(t *testing.T) {
	if r := rig.LAN(t); r != nil {
		walkThrough(t, r, "README.md")
	}
}

func TestTheFirstTenMinutesWorkAsWritten(t *testing.T) {
	if r := rig.LAN(t); r != nil {
		walkThrough(t, r, "docs/first-steps.md")
	}
}

func TestTheReadmesFirstCommandRunsANode(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	line := regexp.MustCompile(`(?m)^go run ./cmd/luat-go run (\S+)`).FindStringSubmatch(readPage(t, "README.md"))
	if line == nil {
		t.Fatal("the README has no command that runs a node")
	}
	laptop := r.Machine("laptop")
	laptop.Run(filepath.Join(rig.Root(), line[1]))
	laptop.AwaitCall("3", "laptop", "clicks.add", "3")
}

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	t.Parallel()
	pages, _ := filepath.Glob(filepath.Join(rig.Root(), "docs", "*.md"))
	examples, _ := filepath.Glob(filepath.Join(rig.Root(), "examples", "*", "README.md"))
	link, notInAnchor := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`), regexp.MustCompile(`[^\w\n #-]`)
	code := regexp.MustCompile("`[^`\n]+`") // Call[T](ctx) is no link
	for _, page := range slices.Concat(pages, examples, []string{filepath.Join(rig.Root(), "README.md"), filepath.Join(rig.Root(), "examples", "README.md")}) {
		text, err := os.ReadFile(page)
		rig.Must(t, err)
		prose := code.ReplaceAllString(manualBlock.ReplaceAllString(string(text), ""), "")
		for _, found := range link.FindAllStringSubmatch(prose, -1) {
			target := page
			if found[1] != "" {
				target = filepath.Join(filepath.Dir(page), found[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s, which is missing", page, found[1])
			} else if content, _ := os.ReadFile(target); found[2] != "" {
				headings := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(string(content)), ""), " ", "-")
				if !strings.Contains(headings, "#-"+found[2]+"\n") {
					t.Errorf("%s links to %s#%s, which is no heading", page, found[1], found[2])
				}
			}
		}
	}
}
