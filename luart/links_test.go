package luart

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestImportingTheNodeLinksNoCommand(t *testing.T) {
	packages := strings.Fields(string(must(exec.Command("go", "list", "-deps", ".").Output())))
	if !slices.Contains(packages, "github.com/yuin/gopher-lua") {
		t.Fatalf("go list gave %q", packages)
	}
	for _, name := range packages {
		for _, part := range []string{"/internal/cli/", "/internal/sim/", "/cmd/", "/urfave/", "/prometheus/", "/liner", "/go-systemd", "/testing/"} {
			if strings.Contains("/"+name+"/", part) {
				t.Errorf("luart links %s", name)
			}
		}
	}
}
