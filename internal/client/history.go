package client

import (
	"context"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/wire"
)

// Entry is one line of an app's history.
type Entry struct {
	Version string `json:"version"`
	Hash    string `json:"hash"`
	// Kind is the command that made it: publish, run, canary, promote or rollback.
	Kind string `json:"kind"`
	By   string `json:"by"`
	// At is by the publisher's clock, and decides nothing.
	At time.Time `json:"at"`
	// Current marks the newest entry, and Canary is its selector while only some nodes run it.
	Current    bool   `json:"current"`
	Canary     string `json:"canary,omitempty"`
	RolledBack bool   `json:"rolled_back"`
}

// History lists an app's last 20 releases, the newest first, and returns the app's name.
func (c *Client) History(ctx context.Context, app string) (string, []Entry, error) {
	if err := c.learn(ctx, false); err != nil {
		return "", nil, err
	}
	current, err := c.current(app)
	if err != nil {
		return "", nil, err
	}
	var entries []Entry
	for _, past := range slices.Backward(current.History) {
		entries = append(entries, Entry{
			Version: past.Version.String(), Hash: past.Content.String(), Kind: string(past.Kind), By: past.By,
			At: time.Unix(past.At, 0).UTC(), Current: len(entries) == 0, RolledBack: current.RolledBack(past.Version),
		})
	}
	if current.Canary != nil && len(entries) > 0 {
		entries[0].Canary = current.Canary.Selector
	}
	return current.App, entries, nil
}

// ran returns the releases of app that some node in reach runs or has lately run.
func (c *Client) ran(ctx context.Context, app string) map[blob.Hash]bool {
	members := slices.DeleteFunc(Online(c.mesh.Members()), func(m mesh.Member) bool { return m.App != app })
	answers := make([][]release.Target, len(members))
	c.askEach(ctx, answerLimit, members, func(ctx context.Context, i int, member mesh.Member) {
		// A node that does not answer vouches for nothing.
		reply, _ := c.mesh.Request(ctx, member.ID, protocol.MethodRan, []byte(app))
		answers[i], _ = wire.Unmarshal[[]release.Target](reply)
	})
	ran := map[blob.Hash]bool{}
	for _, target := range slices.Concat(answers...) {
		ran[target.Content] = true
	}
	return ran
}
