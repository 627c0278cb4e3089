//go:build unix

package luart

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestAPipeLosesNoLineInASwap(t *testing.T) {
	ctx, access, path := t.Context(), Access{Home: t.TempDir(), NoMDNS: true}, filepath.Join(t.TempDir(), "feed")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	reader := fmt.Sprintf(`luat.sleep(0.05) luat.spawn(function() for line in luat.lines(%q) do self.count = self.count + line end end)`, path)
	n := start(t, Config{Home: access.Home, App: clicks("1.0.0", reader)})
	pipe := must(os.OpenFile(path, os.O_WRONLY, 0))
	defer pipe.Close()
	fleet := must(Connect(ctx, access))
	defer fleet.Close()

	published, lines := make(chan struct{}), 0
	go func() {
		defer close(published)
		must(fleet.Publish(ctx, must(BuildFS(ctx, clicks("1.1.0", reader))), Publishing{}))
	}()
	eventually(t, "the update", func() bool {
		must(pipe.WriteString("1\n"))
		lines++
		return n.Status().Swaps == 1
	})
	<-published
	eventually(t, "every line is counted", func() bool { return must(n.Call(ctx, "clicks.add", 0)) == fmt.Sprint(lines, "@1.1.0") })
}
