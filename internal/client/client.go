// Package client is a command's side of the protocol: it joins a fleet as a
// leaf that no node lists, asks nodes, and publishes to them.
package client

import (
	"cmp"
	"context"
	"errors"
	"log/slog"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/trust"
)

// Config says how to reach a fleet. Membership is required.
type Config struct {
	Membership  *trust.Membership
	Revocations trust.Revocations
	// Revoked is told of each newer list of revocations.
	Revoked func(trust.Revocations)
	// Author goes into the history of what is published.
	Author string
	// Stamp, if set, names the writer of records and remembers its versions. next gives the one after the last.
	Stamp func(next func(last record.Version) record.Version) record.Stamp

	Network      mesh.Network
	Peers, Hints []string
	MDNS         bool
	Relay        string
	Logger       *slog.Logger
	Clock        clock.Clock
	// ClockSynced reports whether Clock follows a time server; nil means no.
	ClockSynced func() bool
}

// Client is a connection to a fleet. It is safe for concurrent use, and so is each of its parts.
type Client struct {
	*Nodes
	*Releases
	*Publisher
	*Records
}

// Connect returns once a node has told the client of the others.
func Connect(ctx context.Context, config Config) (*Client, error) {
	nodes := &Nodes{clock: clock.OrSystem(config.Clock), clockSynced: config.ClockSynced}
	nodes.changes.changed.Store(new(make(chan struct{})))
	releases := &Releases{nodes: nodes, config: config, catalog: catalog.New(config.Membership.Fleet, config.Revocations)}
	records := newRecords(config, nodes, releases)
	publisher := &Publisher{config: config, nodes: nodes, releases: releases, records: records}
	network := config.network(releases.catalog.Revoked)
	network.Handler = &nodes.changes
	network.Methods = map[string]mesh.Method{protocol.MethodBlobs: releases.offered.serve, protocol.MethodArchive: publisher.backups.serve}
	var err error
	if nodes.mesh, err = mesh.New(network); err != nil {
		return nil, fault.Input(err)
	}
	nodes.mesh.Start()
	if err := nodes.mesh.Settled(ctx); err != nil {
		nodes.mesh.Close()
		if errors.Is(err, mesh.ErrRevoked) {
			return nil, fault.Inputf("%w; ask the fleet's owner for a new token", mesh.ErrRevoked)
		}
		return nil, fault.Unreachablef("%w", err)
	}
	return &Client{nodes, releases, publisher, records}, nil
}

// Close leaves the fleet.
func (c *Client) Close() { c.mesh.Close() }

// Diagnose tries every way in which config could reach a node, and says what it found.
func Diagnose(ctx context.Context, config Config) []mesh.Finding {
	return mesh.Diagnose(ctx, config.network(config.Revocations.Has))
}

func (c Config) network(revoked func(grantID string) bool) mesh.Config {
	return mesh.Config{
		Membership: c.Membership, Key: trust.NewKey(), Client: true, Revoked: revoked,
		Network: c.Network, Peers: c.Peers, Hints: c.Hints, MDNS: c.MDNS, Relay: c.Relay,
		Clock: c.Clock, Logger: cmp.Or(c.Logger, slog.New(slog.DiscardHandler)),
	}
}
