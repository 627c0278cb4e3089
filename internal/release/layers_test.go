package release

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

func TestTheRulesOfReleasesLinkNeitherLuaNorTheNetwork(t *testing.T) {
	const luaOrNetwork = `gopher-lua|nats-io|/internal/(lua|net)/`
	for packages, forbidden := range map[string]string{
		"./...":       luaOrNetwork + `|/internal/(protocol|build)$`,
		"../protocol": luaOrNetwork,
	} {
		out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", packages).Output()
		deps := strings.Fields(string(out))
		if err != nil || len(deps) == 0 {
			t.Fatalf("go list -deps %s gave %d packages: %v", packages, len(deps), err)
		}
		pattern := regexp.MustCompile(forbidden)
		for _, dep := range deps {
			if pattern.MatchString(dep) {
				t.Errorf("%s links %s", packages, dep)
			}
		}
	}
}
