package access

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/vitals"
)

// Doctor tries every way to the fleet, and checks the vitals of this machine and of each node in reach.
func Doctor(ctx context.Context, o Options) ([]mesh.Finding, error) {
	config, _, err := o.ClientConfig()
	if err != nil {
		return nil, err
	}
	h, err := home.Open(o.Home)
	if err != nil {
		return nil, HomeError(err)
	}
	var nodes []protocol.Status
	var here []mesh.Member
	var asking sync.WaitGroup
	asking.Go(func() {
		// The diagnosis says why there is no connection.
		if fleet, err := Connect(ctx, o); err == nil {
			defer fleet.Close()
			nodes, here = fleet.Status(ctx), fleet.ofThisHome(fleet.Members())
		}
	})
	findings := client.Diagnose(ctx, config)
	asking.Wait()
	this := vitals.Read(h.Dir())
	this.Date = time.Now()
	return append(findings, checkVitals(this, nodes, here)...), ctx.Err()
}

// checkVitals leaves out the warnings of the nodes here, which repeat this machine's.
func checkVitals(this vitals.Machine, nodes []protocol.Status, here []mesh.Member) (findings []mesh.Finding) {
	nodes = slices.DeleteFunc(nodes, func(node protocol.Status) bool { return node.Machine == nil })
	machines := make([]*vitals.Machine, len(nodes))
	for i, node := range nodes {
		machines[i] = node.Machine
	}
	own, theirs := vitals.Check(this, machines)
	for _, warning := range own {
		findings = append(findings, mesh.Finding{Problem: true, What: warning.What, Advice: warning.Advice})
	}
	for i, node := range nodes {
		if slices.ContainsFunc(here, func(m mesh.Member) bool { return m.ID == node.ID }) {
			continue
		}
		for _, warning := range theirs[i] {
			findings = append(findings, mesh.Finding{Problem: true, What: node.Name + " (" + node.ID + "): " + warning.What, Advice: warning.Advice})
		}
	}
	if len(findings) > 0 {
		return findings
	}
	what := "no full disk, wrong clock or heat on this machine"
	if len(nodes) > 0 {
		what += ", or on " + english.Plural(len(nodes), "node", "") + " in reach"
	}
	return []mesh.Finding{{What: what}}
}
