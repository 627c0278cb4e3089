package spec

import (
	"errors"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/luart"
)

func TestAnEditedAssetUsesUpNoVersionBesideNodesOfTheLastRelease(t *testing.T) {
	t.Parallel()
	for name, other := range map[string]string{"all old": rig.LastRelease(t), "a new one behind an old one": rig.Binary(t)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := rig.New(t)
			laptop, pi := r.Machine("laptop"), r.Machine("pi")
			laptop.Binary, pi.Binary = rig.LastRelease(t), other
			laptopNode := laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
			pi.Run("--join", laptop.Invite())
			laptop.AwaitVersion("1.0.0", "laptop", "pi")

			fleet, err := luart.Connect(t.Context(), luart.Access{Home: laptop.Home, Peers: []string{laptopNode.Addr}, NoMDNS: true})
			rig.Must(t, err)
			defer fleet.Close()
			file := laptop.Write("next.lua", tally("1.1.0", `app.files = { "video" }`))
			publish := func(edit func()) error {
				laptop.Write("video", noise(1, 1<<20))
				release, err := luart.Build(t.Context(), file)
				rig.Must(t, err)
				edit()
				_, err = fleet.Publish(t.Context(), release, luart.Publishing{})
				return err
			}
			if err := publish(func() { laptop.Write("video", noise(2, 1<<20)) }); !errors.Is(err, luart.ErrBadInput) {
				t.Fatalf("got %v", err)
			}
			laptop.Write("next.lua", tally("1.1.0", `app.files = { "video", "app.lua" }`))
			rig.Must(t, publish(func() {}))
			laptop.AwaitVersion("1.1.0", "laptop", "pi")
		})
	}
}
