package faults

import (
	"context"
	_ "embed"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing/fstest"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	"github.com/luat-go/luat-go/internal/trust"
)

//go:embed testdata/ledger.lua
var ledgerSource []byte

const (
	appName     = "ledger"
	commandWait = 4 * time.Second
)

// recipe describes a release of the ledger app.
type recipe struct {
	major, minor uint64
	leastMajor   uint64
	flaw         string
	picky        bool // it has a ready hook
	bulky        bool // it is too large to come with its announcement
	signer       signer
	byRogue      bool // whom the owner may revoke
}

type signer int

const (
	trusted signer = iota
	revoked
	nobody
)

// fatal reports whether the release must fail on a node that has one to go back to.
func (r recipe) fatal() bool {
	return slices.Contains([]string{"init", "health", "exit", "stuck"}, r.flaw)
}

// mayFail adds a flawed migration, which a node that comes from a higher version never runs.
func (r recipe) mayFail() bool { return r.fatal() || r.flaw == "migration" }

type edition struct {
	recipe
	*release.Bundle
	// confirmed says that a command has reported it as published.
	confirmed atomic.Bool
}

func (e *edition) String() string {
	text := e.Content.Version.String()
	if e.flaw != "" {
		text += " (flaw: " + e.flaw + ")"
	}
	return text
}

// publishers are the people who may change the fleet's app, and those who try without the right.
type publishers struct {
	*simulation
	colleague, rogue *trust.Membership
	// oneWay is the major whose migration has no down function, if any.
	oneWay uint64
	sync   bool // the app's field of that name
	minor  uint64
	hosts  atomic.Int64

	revoking, isRevoked atomic.Bool

	mu       sync.Mutex
	repaired []crdt.Version // migrations that failed, and that later releases must keep
	promised crdt.Order     // the highest that a command reported as done
}

func newPublishers(w *simulation) *publishers {
	p := &publishers{simulation: w, colleague: w.Invite("colleague", trust.Publisher), rogue: w.Invite("rogue", trust.Publisher)}
	if w.chance(6) {
		p.oneWay = 2
	}
	p.sync = !w.chance(5)
	w.audit.mayDiscard = p.oneWay != 0
	return p
}

func (p *publishers) build(r recipe) *edition {
	version := must(crdt.ParseVersion(fmt.Sprintf("%d.%d.0", r.major, r.minor)))
	var repaired []string
	p.mu.Lock()
	for _, earlier := range p.repaired {
		if earlier.Compare(version) < 0 {
			repaired = append(repaired, earlier.String())
		}
	}
	if r.flaw == "migration" {
		p.repaired = append(p.repaired, version)
	}
	p.mu.Unlock()
	id := fmt.Sprint(p.numbers.Add(1))
	files := fstest.MapFS{"app.lua": {Data: ledgerSource}, "asset.bin": {Data: []byte("small")}, "recipe.lua": {Data: fmt.Appendf(nil,
		"return { build = %q, version = %q, flaw = %q, picky = %t, oneWay = %d, repaired = %q, sync = %t }",
		id, version.String(), r.flaw, r.picky, p.oneWay, strings.Join(repaired, " "), p.sync,
	)}}
	if r.bulky {
		files["asset.bin"].Data = make([]byte, 25<<10)
		_, _ = rand.NewChaCha8([32]byte{byte(r.minor)}).Read(files["asset.bin"].Data)
	}
	e := &edition{recipe: r, Bundle: must(simfleet.Build(context.Background(), files))}
	p.audit.built(id, e)
	return e
}

func (p *publishers) nextRecipe() recipe {
	p.minor++
	return recipe{minor: p.minor, picky: p.chance(5), bulky: p.chance(4)}
}

// host returns a new machine that can reach only via, and so is on its side of any partition.
func (p *publishers) host(via *member) client.Config {
	name := fmt.Sprint("laptop", p.hosts.Add(1))
	for _, m := range p.members {
		if m != via {
			p.Net.Cut(name, m.Name())
		}
	}
	return client.Config{Network: p.Net.Host(name), Hints: []string{via.Addr()}}
}

// command runs do on a new client. A command may fail in any way: what counts is what the fleet does afterwards.
func (p *publishers) command(what string, as *trust.Membership, via *member, do func(*client.Client) (client.Rollout, error)) error {
	config := p.host(via)
	config.Membership = as
	c, err := p.Connect(p.ctx, config)
	var rollout client.Rollout
	if err == nil {
		defer c.Close()
		rollout, err = do(c)
	}
	if err != nil {
		reason, _, _ := strings.Cut(err.Error(), "\n")
		p.story.note("  %s: %s", what, reason)
		return err
	}
	p.story.note("  %s", strings.TrimSpace(what+": done "+rollout.Version))
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, n := range rollout.Nodes {
		if n.Verdict == client.Done && n.Hash == rollout.Hash && n.Order.Version.String() == rollout.Version && n.Order.Compare(p.promised) > 0 {
			p.promised = n.Order
		}
	}
	return nil
}

func (p *publishers) currentMajor(c *client.Client) uint64 {
	if _, history, err := c.History(p.ctx, appName); err == nil {
		return must(crdt.ParseVersion(history[0].Version)).Major()
	}
	return 1
}

// publish releases r, whose major counts from the one that via knows.
func (p *publishers) publish(r recipe, as *trust.Membership, via *member, choices client.Publishing) error {
	return p.command(fmt.Sprintf("publish x.%d.0", r.minor), as, via, func(c *client.Client) (client.Rollout, error) {
		r.major = max(r.major+p.currentMajor(c), r.leastMajor)
		r.byRogue = as == p.rogue
		if r.byRogue && choices.Canary != "" {
			p.audit.doubtSigners()
		}
		e := p.build(r)
		if choices.Canary != "" {
			p.story.note("publish %v through %s to the canary %s", e, via.Name(), choices.Canary)
		} else {
			p.story.note("publish %v through %s", e, via.Name())
		}
		rollout, err := c.Publish(p.ctx, e.Bundle, choices)
		e.confirmed.Store(err == nil)
		return rollout, err
	})
}

func (p *publishers) publishSoon(r recipe, via *member, canary string) {
	as := pick(p.simulation, p.Owner.Membership(), p.colleague, p.rogue)
	choices := client.Publishing{Canary: canary, Wait: client.Wait{Timeout: commandWait, None: p.chance(2)}}
	p.commands.Go(func() { _ = p.publish(r, as, via, choices) })
}

// begin gives the first nodes a good release, before any fault.
func (p *publishers) begin() bool {
	early := len(p.members)
	if p.members[early-1].late {
		early--
	}
	time.Sleep(10 * time.Millisecond)
	err := p.publish(recipe{}, nil, p.members[0], client.Publishing{New: true, Wait: client.Wait{Expect: early}})
	if err != nil {
		p.story.violate("convergence", "the first release: %v", err)
	}
	return err == nil
}

func (p *publishers) publishGood() { p.publishSoon(p.nextRecipe(), p.anyone(), "") }

func (p *publishers) publishMajor() {
	r := p.nextRecipe()
	r.major = 1
	p.publishSoon(r, p.anyone(), "")
}

func (p *publishers) publishBad() {
	r := p.nextRecipe()
	r.flaw = pick(p.simulation, "init", "migration", "health", "exit", "stuck", "waiting", "teardown")
	r.major = pick[uint64](p.simulation, 0, 0, 1)
	p.publishSoon(r, p.anyone(), "")
}

func (p *publishers) publishCanary() {
	r := p.nextRecipe()
	r.flaw, r.major = pick(p.simulation, "", "", "", "health"), pick[uint64](p.simulation, 0, 1)
	p.publishSoon(r, p.anyone(), pick(p.simulation, "side=0", p.anyone().Name()))
}

// publishRivals has two people release different code under one version at one moment.
func (p *publishers) publishRivals() {
	r := p.nextRecipe()
	p.publishSoon(r, p.anyone(), "")
	p.publishSoon(r, p.anyone(), "")
}

func (p *publishers) soon(what string, do func(*client.Client) (client.Rollout, error)) {
	via := p.anyone()
	p.story.note("%s through %s", what, via.Name())
	p.commands.Go(func() { _ = p.command(what, nil, via, do) })
}

func (p *publishers) promote() {
	p.soon("promote", func(c *client.Client) (client.Rollout, error) {
		return c.Promote(p.ctx, appName, client.Wait{Timeout: commandWait})
	})
}

func (p *publishers) rollBack() {
	version := pick(p.simulation, "", "", "1.0.0")
	p.soon(strings.TrimSpace("rollback "+version), func(c *client.Client) (client.Rollout, error) {
		p.audit.setBack()
		if p.oneWay != 0 {
			p.audit.consent()
		}
		return c.Rollback(p.ctx, appName, version, p.oneWay != 0, client.Wait{Timeout: commandWait})
	})
}
