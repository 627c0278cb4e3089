//go:build planted

package faults

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// TestPlantedBugs shows that the simulator can fail. It builds it with one line of the
// product changed, through an overlay that leaves the source alone, and expects the right complaint.
func TestPlantedBugs(t *testing.T) {
	for _, bug := range []struct{ name, file, right, wrong, promise string }{
		{
			"a durable message leaves before its sender's checkpoint", "actor/internal/delivery/outbox.go",
			"if item.Durable && item.Seq > o.saved {", "if false {", "durable",
		},
		{
			"a sender forgets a durable message before its receiver's checkpoint", "actor/internal/delivery/outbox.go",
			"o.kept.At(0).Seq <= a.saved", "o.kept.At(0).Seq <= a.received", "durable",
		},
		{
			"ordinary messages are sent again to a node that crashed", "actor/internal/delivery/session.go",
			"if outcome.Crashed && item.Sent &&", "if false && item.Sent &&", "once",
		},
		{
			"a node that goes back skips the down migrations", "internal/node/swap.go",
			"err == nil && !crosses(content, floor, state.Shape)", "err == nil && content != nil", "state",
		},
		{
			"a node forgets whom the owner has revoked", "internal/release/catalog/catalog.go",
			"c.revocations = revocations\n", "c.revocations = trust.Revocations{}\n", "revocation",
		},
		{
			"a release's signature goes unchecked", "internal/release/manifest.go",
			"fleet.VerifyPublisher(purpose, signed); err != nil", "fleet.VerifyPublisher(purpose, signed); false", "signed code",
		},
	} {
		t.Run(bug.name, func(t *testing.T) {
			file := must(filepath.Abs(filepath.Join("..", "..", "..", bug.file)))
			source := string(must(os.ReadFile(file)))
			if strings.Count(source, bug.right) != 1 {
				t.Fatalf("%s no longer holds %q exactly once; update this test", bug.file, bug.right)
			}
			planted := writeTemporary(t, []byte(strings.Replace(source, bug.right, bug.wrong, 1)))
			overlay := writeTemporary(t, must(json.Marshal(map[string]map[string]string{"Replace": {file: planted}})))
			// The run is meant to fail; its output says whether it did so for the right reason.
			output, _ := exec.CommandContext(t.Context(), "go", "test", "-overlay", overlay, "-vet=off", "-run", "TestFleets", ".", "-seeds", "100").CombinedOutput()
			complaint, caught := regexp.MustCompile(`broken promise \((`+bug.promise+`)\).*`), 0
			for _, seed := range strings.Split(string(output), "--- FAIL: TestFleets/")[1:] {
				if complaint.MatchString(seed) {
					caught++
				}
			}
			if caught == 0 {
				t.Fatalf("no seed caught it:\n%.2000s", output)
			}
			t.Logf("%d of 100 seeds caught it, such as with: %s", caught, complaint.Find(output))
		})
	}
}

func writeTemporary(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
