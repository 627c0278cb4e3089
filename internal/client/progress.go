package client

import (
	"context"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
)

// Progress is how far a canary, or a release in waves, has come.
type Progress struct {
	App     string `json:"app"`
	Version string `json:"version"`
	Hash    string `json:"hash"`
	// Wave is the one under way, from 1. A canary has two, of which the second waits for promote.
	Wave   int  `json:"wave"`
	Waves  int  `json:"waves"`
	Halted bool `json:"halted"`
	// Reason says why it is halted or held up, and Advice what to do.
	Reason string `json:"reason"`
	Advice string `json:"advice"`
	Canary string `json:"canary,omitempty"`
	// Nodes holds the ids in each wave. Awaited are those of this wave that have yet to pass probation.
	Nodes   [][]string `json:"nodes"`
	Awaited []string   `json:"awaited"`
	Failed  []string   `json:"failed"`
}

// WaveOf returns the wave of the node with that id.
func (p Progress) WaveOf(id string) int {
	if i := slices.IndexFunc(p.Nodes, func(wave []string) bool { return slices.Contains(wave, id) }); i >= 0 {
		return i + 1
	}
	return p.Waves
}

// Rollouts returns each app's canary or waves. It leaves out waves that every node in reach has passed.
func (c *Client) Rollouts(ctx context.Context) ([]Progress, error) {
	rollouts := []Progress{}
	if err := c.learn(ctx, false); err != nil {
		return rollouts, err
	}
	for _, app := range c.catalog.Apps() {
		current := c.catalog.Release(app)
		if current.Waves == nil {
			continue
		}
		known, err := c.progress(ctx, current)
		if err != nil {
			return rollouts, err
		}
		awaited := func(m mesh.Member) bool { return slices.Contains(known.Awaited, m.ID) }
		if !current.Waves.Released(known) || slices.ContainsFunc(c.running(app), awaited) {
			rollouts = append(rollouts, describeProgress(current, known, c.Members()))
		}
	}
	return rollouts, nil
}

// progress asks the nodes in reach how far a release's waves have come. It asks nothing if the release is nil or has none.
func (p *Publisher) progress(ctx context.Context, r *release.Release) (release.Progress, error) {
	if r == nil || r.Waves == nil {
		return release.Progress{}, nil
	}
	records, err := p.records.Sync(ctx)
	if err != nil {
		return release.Progress{}, err
	}
	forgotten := p.nodes.mesh.Forgotten()
	known := r.Progress(records, func(id string) bool { return slices.Contains(forgotten, id) })
	if known.Halted() || !r.Waves.IsCanary() {
		return known, nil
	}
	// The first release of luat-go signs no facts, and its plans list no nodes.
	mute := slices.DeleteFunc(p.nodes.running(r.App), func(m mesh.Member) bool {
		wave, listed := r.Waves.WaveOf(m.ID, m.Name, m.Tags)
		return wave != 1 || listed && !m.Old()
	})
	for _, node := range p.nodes.statuses(ctx, mute) {
		if node.State == protocol.Failed && node.Order == r.Order() {
			known.Failed, known.Halt = append(known.Failed, node.ID), release.FailedOn(node.Name, node.Error)
		}
	}
	return known, nil
}

func describeProgress(r *release.Release, known release.Progress, members []mesh.Member) Progress {
	p := Progress{
		App: r.App, Version: r.Version.String(), Hash: r.Content.String(), Canary: r.Waves.Canary().String(),
		Wave: known.Wave, Waves: r.Waves.Last(), Halted: known.Halted(), Reason: known.Halt,
		Awaited: append([]string{}, known.Awaited...), Failed: append([]string{}, known.Failed...),
	}
	for range p.Waves {
		p.Nodes = append(p.Nodes, []string{})
	}
	var offline, unable []string
	for _, m := range members {
		wave, listed := r.Waves.WaveOf(m.ID, m.Name, m.Tags)
		if listed || m.App == r.App {
			p.Nodes[wave-1] = append(p.Nodes[wave-1], m.ID)
		}
		switch {
		case !slices.Contains(known.Awaited, m.ID):
		case !m.Online && wave < p.Waves:
			offline = append(offline, label(m, members))
		case m.Online && (m.Old() || m.App != r.App):
			unable = append(unable, label(m, members))
		}
	}
	if known.Wave < p.Waves {
		offline = append(offline, strangers(known.Awaited, members)...)
	}
	switch {
	case p.Halted:
		p.Advice = release.WayOut
	case p.Canary != "":
		p.Advice = "end it with `luat-go promote` or `luat-go rollback`"
	case len(offline) > 0:
		p.Reason = "it waits for " + ListNames(offline) + ", out of reach"
		p.Advice = "bring that back, or if it is gone for good, use `luat-go forget`"
	case len(unable) > 0:
		p.Reason = "it waits for " + ListNames(unable) + ", too old for waves or on another app"
		p.Advice = "give the release to all with `luat-go promote`"
	}
	return p
}

// strangers returns those of a plan's ids that no member has. A fleet can lose a member's record, as on full disks, and keep the plan.
func strangers(ids []string, members []mesh.Member) []string {
	return slices.DeleteFunc(slices.Clone(ids), func(id string) bool {
		return slices.ContainsFunc(members, func(m mesh.Member) bool { return m.ID == id })
	})
}

// Summary tells of the progress in one line.
func (p Progress) Summary() string {
	where := fmt.Sprintf("in wave %d of %d", p.Wave, p.Waves)
	if p.Canary != "" {
		where = "as a canary (" + p.Canary + ")"
	}
	verb := "is out"
	if p.Halted {
		verb = "is halted"
	}
	return fmt.Sprintf("%s %s %s %s", p.App, p.Version, verb, where)
}

// planNodes returns the nodes of an app, in the order in which waves take them: first those that run the release already.
func (p *Publisher) planNodes(ctx context.Context, bundle *release.Bundle) ([]release.Node, error) {
	records, err := p.records.Sync(ctx)
	if err != nil {
		return nil, err
	}
	members := p.nodes.Members()
	var first, rest []release.Node
	for _, m := range members {
		node := release.Node{ID: m.ID, Grant: m.Grant, Name: m.Name, Tags: m.Tags, Online: m.Online, Pinned: records.Pinned(m.App, m.ID)}
		switch {
		case m.App != bundle.Content.App:
		case m.Hash == bundle.Hash.String():
			first = append(first, node)
		default:
			rest = append(rest, node)
		}
	}
	return append(first, rest...), nil
}

// refuseOld refuses a flag that the first release of luat-go would ignore, if a node of app in reach runs that.
func (p *Publisher) refuseOld(app string, choices Publishing) error {
	flag := "--waves"
	switch {
	case choices.Waves != "":
	case choices.Probation > 0:
		flag = "--probation"
	default:
		return nil
	}
	old := slices.DeleteFunc(p.nodes.running(app), func(m mesh.Member) bool { return !m.Old() })
	if len(old) > 0 {
		return fault.Inputf("the luat-go on %s is too old for %s; upgrade it first, or leave that out", ListNames(labels(old)), flag)
	}
	return nil
}
