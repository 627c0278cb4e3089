package spec

import (
	"os"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestWatchPublishesAnEditDuringACopyButNoPartOfTheCopy(t *testing.T) {
	t.Parallel()
	laptop := rig.New(t).Machine("laptop")
	entry := func(word string) string {
		return tally("1.0.0", `app.files = { "media" }`, onStart(`print("`+word+`", io.open(luat.file("media/clip")):seek("end"))`))
	}
	path := laptop.Write("media/clip", "x")
	node := laptop.Run("--watch", laptop.Write("app.lua", entry("first")))
	node.Expect("first\t1")

	clip, err := os.Create(path)
	rig.Must(t, err)
	defer clip.Close()
	laptop.Write("app.lua", entry("second"))
	rig.Await(t, "the edit", func() bool {
		_, err := clip.Write(make([]byte, 32<<10))
		rig.Must(t, err)
		return strings.Contains(node.Stdout(), "second")
	})
	rig.Must(t, clip.Truncate(12345))
	rig.Must(t, clip.Close())
	node.Expect("second\t12345")
	same(t, "what the app saw", node.Stdout(), "first\t1\nsecond\t1\nsecond\t12345\n")
}
