package spec

import (
	"path/filepath"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestAMemberAppliesAPackToANodeOfTheLastRelease(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	laptop, pi, visitor := r.Machine("laptop"), r.Machine("pi"), r.Machine("visitor")
	pi.Binary = rig.LastRelease(t)
	reader := onStart(`luat.export("video", { size = function() return #io.open(luat.file("video")):read("*a") end })`)
	laptopNode := laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
	token := laptop.Invite()
	piNode := pi.Run("--join", token)
	same(t, "the old node's vitals", laptop.AwaitVersion("1.0.0", "pi").Node("pi").Machine, nil)
	laptopNode.Stop()

	stick := filepath.Join(t.TempDir(), "my stick")
	laptop.Write("video", noise(1, 2<<20))
	laptop.Do("pack", laptop.Write("app.lua", tally("1.1.0", reader, `app.files = { "video" }`)), stick)
	visitor.Do("join", token)
	visitor.Do("apply", stick, "--peer", piNode.Addr)
	same(t, "the video's size", pi.Call("pi", "video.size"), "2097152")
}
