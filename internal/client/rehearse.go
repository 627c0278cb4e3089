package client

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/replica"
	"github.com/luat-go/luat-go/internal/storage/series"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/wire"
)

// Preview is what publishing a bundle would change.
type Preview struct {
	App     string `json:"app"`
	Version string `json:"version"`
	Hash    string `json:"hash"`
	// From is the fleet's version, if it was in reach and has the app.
	From      string           `json:"from"`
	Unchanged bool             `json:"unchanged"`
	Files     []release.Change `json:"files"`
	API       []release.Change `json:"api"`
	// Methods lists all that the release exports, as far as its source shows, like "clicks.add(n)".
	Methods  []string `json:"methods"`
	Warnings []string `json:"warnings"`
	// Waves names the nodes of each wave, in a dry run of waves or of a canary.
	Waves [][]string `json:"waves,omitempty"`
	// Rehearsal is set by a dry run that found a node to copy the state of.
	Rehearsal *Rehearsal `json:"rehearsal,omitempty"`
}

// Rehearsal is the outcome of running migrations and init on a copy of a node's state.
type Rehearsal struct {
	Node       string   `json:"node"`
	From       string   `json:"from"`
	Migrations []string `json:"migrations"`
	// Unlisted names the keys of the state that the new version's `state` no longer lists.
	Unlisted  []string `json:"unlisted"`
	Error     string   `json:"error"`
	Traceback string   `json:"traceback,omitempty"`
}

// Compare describes a bundle beside an earlier content, which may be nil.
func Compare(previous *release.Content, bundle *release.Bundle) Preview {
	next := bundle.Content
	preview := Preview{App: next.App, Version: next.Version.String(), Hash: bundle.Hash.String(), Warnings: []string{}}
	preview.Methods = []string{}
	for _, export := range next.API {
		if len(export.Methods) == 0 {
			preview.Methods = append(preview.Methods, export.Name)
		}
		for _, method := range export.Methods {
			preview.Methods = append(preview.Methods, fmt.Sprintf("%s.%s(%s)", export.Name, method.Name, strings.Join(method.Params, ", ")))
		}
	}
	var api []release.Export
	if previous != nil {
		preview.From, api = previous.Version.String(), previous.API
	}
	preview.Warnings = append(preview.Warnings, release.MissingDowns(previous, next)...)
	preview.Files = append([]release.Change{}, release.DiffFiles(previous, next)...)
	preview.API = append([]release.Change{}, release.DiffAPI(api, next.API)...)
	preview.Unchanged = preview.From == preview.Version && len(preview.Files) == 0
	return preview
}

// Content returns the index of the fleet's release of app, or nil if there is none to be had.
func (c *Client) Content(ctx context.Context, app string) *release.Content {
	if c.learn(ctx, false) != nil || c.catalog.Release(app) == nil {
		return nil
	}
	return c.content(ctx, app, c.catalog.Release(app).Target)
}

// DryRun does all that Publish does before it signs, and rehearses the bundle on this machine
// with the state of a node: the one that the selectors in node match, or else any. The preview is valid after an error too.
func (c *Client) DryRun(ctx context.Context, source build.Source, bundle *release.Bundle, node []string, choices Publishing) (Preview, error) {
	plan, current, previous, err := c.plan(ctx, bundle, choices)
	preview := Compare(previous, bundle)
	if err != nil {
		return preview, err
	}
	if names := c.takenDown(current, plan); len(names) > 0 {
		preview.Warnings = append(preview.Warnings, fmt.Sprintf("this ends the canary %v on %s", current.Version, strings.Join(names, ", ")))
	}
	if plan.Manifest.Waves != nil {
		preview.Waves = waveNames(plan.Manifest, c.Members())
	}
	member, err := c.rehearsalNode(bundle.Content.App, node, choices.Canary)
	if err != nil {
		return preview, err
	}
	var snapshot protocol.Snapshot
	if member.ID != "" {
		snapshot, err = c.snapshot(ctx, member.ID)
		if err != nil {
			return preview, fault.Unreachablef("copying the state of %s: %w", member.Name, err)
		}
	}
	rehearsal := &Rehearsal{Node: member.Name, Migrations: []string{}, Unlisted: []string{}}
	preview.Rehearsal = rehearsal
	start := rollout.Start{Target: bundle.Target(), Floor: bundle.Content.Version, Release: &release.Release{Manifest: plan.Manifest}}
	if plan.Unchanged {
		start.Release = current
	}
	if err := c.rehearse(ctx, source, start, member, snapshot, &preview); err != nil {
		rehearsal.Error, rehearsal.Traceback = err.Error(), luaapp.Traceback(err)
		return preview, fmt.Errorf("the rehearsal failed: %w", err)
	}
	return preview, nil
}

func waveNames(m release.Manifest, members []mesh.Member) [][]string {
	waves := make([][]string, m.Waves.Last())
	for _, member := range members {
		if wave, _ := m.Waves.WaveOf(member.ID, member.Name, member.Tags); member.App == m.App {
			waves[wave-1] = append(waves[wave-1], label(member, members))
		}
	}
	for i, names := range waves {
		waves[i] = append([]string{}, slices.Sorted(slices.Values(names))...)
	}
	return waves
}

// rehearsalNode picks the node whose state to rehearse on. It is zero if no node runs the app.
func (c *Client) rehearsalNode(app string, node, canary []string) (mesh.Member, error) {
	if len(node) > 0 {
		member, err := c.Find(node...)
		if err == nil && member.App != app {
			err = fault.Inputf("%s does not run %s", member.Name, app)
		}
		return member, err
	}
	for _, id := range c.holders(app) {
		member, _ := c.Find(id)
		if member.App == app && (len(canary) == 0 || Matches(member, canary...)) {
			return member, nil
		}
	}
	return mesh.Member{}, nil
}

func (c *Client) snapshot(ctx context.Context, id string) (protocol.Snapshot, error) {
	var parts [][]byte
	if err := c.mesh.StreamBulk(ctx, id, protocol.MethodState, []byte{luaval.StateFormat}, func(part []byte) error { parts = append(parts, part); return nil }); err != nil {
		return protocol.Snapshot{}, err
	}
	return wire.Unmarshal[protocol.Snapshot](slices.Concat(parts...))
}

func (c *Client) rehearse(ctx context.Context, source build.Source, start rollout.Start, member mesh.Member, snapshot protocol.Snapshot, preview *Preview) error {
	program, err := build.SourceProgram(source)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "luat-rehearsal-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	data, err := replica.New(replica.Config{Replica: "rehearsal", Clock: c.clock, Send: func(string, []byte) {}}, snapshot.Shared)
	if err != nil {
		return err
	}
	defer data.Close()
	system, err := actor.New(actor.Config{Node: actor.Node{ID: member.ID, Name: member.Name}, Clock: c.clock})
	if err != nil {
		return err
	}
	defer system.Close()
	machine := &hostlib.Null{Scratch: dir}
	library := hostlib.New(hostlib.Config{Machine: machine, Clock: c.clock})
	defer library.Close()
	// A secret stays on its node, and an init that needs one gets a stand-in.
	settings := &luaapp.Settings{Plain: snapshot.Config, Secrets: map[string]string{}, Tags: member.Tags}
	for _, key := range snapshot.Secrets {
		settings.Secrets[key] = "[secret]"
	}
	app, err := luaapp.Load(ctx, program, luaapp.Dependencies{
		System: system, Shared: data, Series: series.NewSet(store.NewMemory(), ""), Library: library, TurnLimit: 10 * time.Second,
		Env: luaapp.Env{ID: member.ID, Name: member.Name, Dir: dir}, Settings: func() *luaapp.Settings { return settings },
		Stdout: io.Discard, Logger: slog.New(slog.DiscardHandler), Clock: c.clock,
		Failed: func(string, error) {}, Exit: func(int, bool) bool { return false },
	})
	if err != nil {
		return err
	}
	report := preview.Rehearsal
	state := luaapp.State{Data: snapshot.State, Version: snapshot.Version, Schema: snapshot.Schema, Migrated: snapshot.Migrated}
	if _, keep := start.Keeps(state.Migrated, app.Steps()); keep < len(state.Migrated.Steps) {
		// The down functions are in the node's release, and not at hand.
		preview.Warnings = append(preview.Warnings, fmt.Sprintf("%s has had another migration to %v, and must run its `down` first, or the release fails there; so the rehearsal is without its state",
			member.Name, state.Migrated.Steps[keep].Key))
		state = luaapp.State{}
	}
	if state.Data != nil {
		report.From = state.Version.String()
	}
	for _, step := range app.Steps() {
		if !state.HasHad(step.Key) {
			report.Migrations = append(report.Migrations, step.Key.String())
		}
	}
	err = app.Rehearse(ctx, state)
	module := machine.UsedModule.Load()
	switch {
	case err == nil:
		report.Unlisted = append(report.Unlisted, app.Unlisted()...)
		preview.Warnings = append(preview.Warnings, app.Losses()...)
	case module != nil:
		return fmt.Errorf("%w (the functions of the Go module %q return nothing in a rehearsal; if that is the cause, try a canary)", err, *module)
	}
	return err
}
