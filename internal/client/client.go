// Package client is a command's side of the protocol: it joins a fleet as a
// leaf that no node lists, asks nodes, and publishes to them.
package client

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"sync"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/storage/blob"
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

	Network      mesh.Network
	Peers, Hints []string
	MDNS         bool
	Relay        string
	Logger       *slog.Logger
	Clock        clock.Clock
}

// Client is a connection to a fleet. It is safe for concurrent use.
type Client struct {
	config  Config
	clock   clock.Clock
	mesh    *mesh.Mesh
	catalog *catalog.Catalog
	blobs   transfer.Server

	mu      sync.Mutex
	offered *release.Bundle
	changed chan struct{} // closed, and replaced, when the members change
}

// Connect returns once a node has told the console of the others.
func Connect(ctx context.Context, config Config) (*Client, error) {
	c := &Client{
		config: config, clock: clock.OrSystem(config.Clock), changed: make(chan struct{}),
		catalog: catalog.New(config.Membership.Fleet, config.Revocations),
	}
	network := c.meshConfig()
	network.Handler = (*handler)(c)
	network.Methods = map[string]mesh.Method{
		protocol.MethodBlobs: func(_ context.Context, call mesh.Call) ([]byte, error) {
			return c.blobs.Serve((*handler)(c), call.Payload)
		},
	}
	var err error
	if c.mesh, err = mesh.New(network); err != nil {
		return nil, fault.Input(err)
	}
	c.mesh.Start()
	if err := c.mesh.Settled(ctx); err != nil {
		c.Close()
		if errors.Is(err, mesh.ErrRevoked) {
			return nil, fault.Inputf("%w; ask the fleet's owner for a new token", mesh.ErrRevoked)
		}
		return nil, fault.Unreachablef("%w", err)
	}
	return c, nil
}

// Diagnose tries every way in which config could reach a node, and says what it found.
func Diagnose(ctx context.Context, config Config) []mesh.Finding {
	c := &Client{config: config, catalog: catalog.New(config.Membership.Fleet, config.Revocations)}
	return mesh.Diagnose(ctx, c.meshConfig())
}

func (c *Client) meshConfig() mesh.Config {
	config := c.config
	return mesh.Config{
		Membership: config.Membership, Key: trust.NewKey(), Client: true, Revoked: c.catalog.Revoked,
		Network: config.Network, Peers: config.Peers, Hints: config.Hints, MDNS: config.MDNS, Relay: config.Relay,
		Clock: config.Clock, Logger: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
	}
}

// Close leaves the fleet.
func (c *Client) Close() { c.mesh.Close() }

// learn asks the nodes at hand what has been published. With disowned, it also takes releases whose signer is revoked.
func (c *Client) learn(ctx context.Context, disowned bool) error {
	ctx, cancel := clock.WithTimeout(ctx, c.clock, answerLimit)
	defer cancel()
	var peers []string
	for _, neighbour := range c.mesh.Neighbours() {
		peers = append(peers, neighbour.ID)
	}
	request := func(id string) ([]byte, error) { return c.mesh.Request(ctx, id, protocol.MethodCatalog, nil) }
	err := catalog.Collect(peers, request, func(_ string, news protocol.Announcement) {
		learnt, refusals := c.catalog.Merge(news)
		if learnt.Revoked {
			c.mesh.Recheck()
			if c.config.Revoked != nil {
				c.config.Revoked(c.catalog.Revocations())
			}
		}
		for _, raw := range news.Releases {
			if disowned && refusals != nil {
				if r, err := release.Verify(raw, c.config.Membership.Fleet); err == nil {
					c.catalog.Keep(r)
				}
			}
		}
	})
	if err != nil {
		return fault.Unreachablef("no node told what it runs: %w", err)
	}
	return nil
}

// members returns the known nodes, and a channel that closes when they change.
func (c *Client) members() ([]mesh.Member, <-chan struct{}) {
	c.mu.Lock()
	changed := c.changed
	c.mu.Unlock()
	return c.mesh.Members(), changed
}

// handler is the console as the mesh and the nodes see it.
type handler Client

func (*handler) Frame(string, byte, []byte) {}
func (*handler) LinkUp(mesh.Neighbour)      {}
func (*handler) Cloned()                    {}

func (h *handler) MembersChanged([]mesh.Member, []string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	close(h.changed)
	h.changed = make(chan struct{})
}

// OpenBlob implements transfer.Source, with the files of the release on offer and no others.
func (h *handler) OpenBlob(hash blob.Hash) (io.ReadSeekCloser, int64, error) {
	h.mu.Lock()
	bundle := h.offered
	h.mu.Unlock()
	if bundle == nil {
		return nil, 0, fs.ErrNotExist
	}
	return bundle.Open(hash)
}
