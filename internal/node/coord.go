package node

import (
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/coord"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
)

// appNetwork is the mesh as an app's coordinator sees it.
type appNetwork struct {
	*env
	app string
}

// Self implements coord.Network.
func (n appNetwork) Self() coord.Member {
	status, _ := n.status.read()
	return coord.Member{ID: n.mesh.ID(), Name: status.Name, Version: status.Version, Tags: status.Tags, Online: true}
}

// Others implements coord.Network.
func (n appNetwork) Others() (others []coord.Member) {
	for _, m := range n.mesh.Members() {
		if m.App == n.app {
			others = append(others, coord.Member{
				ID: m.ID, Name: m.Name, Version: m.Version, Tags: m.Tags, Online: m.Online,
				ClockSince: m.Roles.ClockSince, Elections: m.Roles.Elections,
			})
		}
	}
	return others
}

// Announce implements coord.Network.
func (n appNetwork) Announce(clockSince time.Duration, elections []string) {
	n.mesh.SetRoles(mesh.Roles{ClockSince: clockSince, Elections: elections})
}

// Route implements coord.Network.
func (n appNetwork) Route(to string) []string { return n.mesh.Route(to) }

// Partners implements coord.Network.
func (n appNetwork) Partners(election string) []string { return n.mesh.Candidates(n.app, election) }

// Send implements coord.Network.
func (n appNetwork) Send(to string, frame []byte) {
	n.mesh.Send(to, protocol.KindCoord, mesh.Urgent, frame)
}

// settle tells the coordinator when the node has looked for the fleet.
func (in *instance) settle() {
	ctx, cancel := clock.WithTimeout(in.ctx, in.clock, directoryWait)
	defer cancel()
	_ = in.mesh.Settled(ctx) // with nobody in reach the node acts alone
	in.coord.Settle()
}
