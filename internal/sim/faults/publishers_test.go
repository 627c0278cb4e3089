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
	// lineage has a letter for the migration to each major above 1. rival picks another for those that this release adds.
	lineage string
	rival   bool
	picky   bool // it has a ready hook
	bulky   bool // it is too large to come with its announcement
	signer  signer
	byRogue bool // whom the owner may revoke
}

type signer int

const (
	trusted signer = iota
	revoked
	nobody
)

// fatal reports whether the release must fail on a node that has one to go back to.
func (r recipe) fatal() bool {
	return slices.Contains([]string{"init", "health", "exit", "stuck", "timer", "handler"}, r.flaw)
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
	if strings.Contains(e.lineage, "b") {
		text += " (migrations: " + e.lineage + ")"
	}
	if e.flaw != "" {
		text += " (flaw: " + e.flaw + ")"
	}
	return text
}

// publishers are the people who may change the fleet's app, and those who try without the right.
type publishers struct {
	*simulation
	colleague, rogue *trust.Membership
	// down is what is wrong with the down function of the migration to 2.0.0: "missing", "failing" or nothing.
	down  string
	sync  bool // the app's field of that name
	minor uint64
	hosts atomic.Int64

	revoking, isRevoked, hasRivals atomic.Bool
	painting                       painting

	mu       sync.Mutex
	repaired []crdt.Version // migrations that failed, and that later releases must keep
	promised crdt.Order     // the highest that a command reported as done
}

func newPublishers(w *simulation) *publishers {
	p := &publishers{simulation: w, colleague: w.Invite("colleague", trust.Publisher), rogue: w.Invite("rogue", trust.Publisher)}
	p.down = pick(w, "", "", "", "", "missing", "failing")
	p.sync = !w.chance(5)
	w.audit.mayDiscard = p.down != ""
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
		"return { build = %q, version = %q, flaw = %q, picky = %t, lineage = %q, down = %q, repaired = %q, sync = %t }",
		id, version.String(), r.flaw, r.picky, r.lineage, p.down, strings.Join(repaired, " "), p.sync,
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

// publish releases r, whose major counts from the one that via knows.
func (p *publishers) publish(r recipe, as *trust.Membership, via *member, choices client.Publishing) error {
	return p.command(fmt.Sprintf("publish x.%d.0", r.minor), as, via, func(c *client.Client) (client.Rollout, error) {
		seen := p.published(c)
		r = r.after(seen)
		r.byRogue = as == p.rogue
		if r.byRogue && len(choices.Canary)+len(choices.Waves) > 0 {
			p.audit.doubtSigners()
		}
		e := p.build(r)
		switch {
		case len(choices.Canary) > 0:
			p.story.note("publish %v through %s to the canary %s", e, via.Name(), choices.Canary[0])
		case choices.Waves != "":
			p.story.note("publish %v through %s in the waves %s", e, via.Name(), choices.Waves)
		default:
			p.story.note("publish %v through %s", e, via.Name())
		}
		choices.Warn = func([]string) { p.stopIfOvertaken(c, e, seen) }
		rollout, err := c.Publish(p.ctx, e.Bundle, choices)
		// Waves outlast the wait, which the rollout then says.
		e.confirmed.Store(err == nil || choices.Waves != "" && strings.Contains(err.Error(), "it stays published"))
		return rollout, err
	})
}

func (p *publishers) publishSoon(r recipe, via *member, canary string) {
	as := pick(p.simulation, p.Owner.Membership(), p.colleague, p.rogue)
	choices := client.Publishing{Canary: strings.Fields(canary), Wait: client.Wait{Timeout: commandWait, None: p.chance(2)}}
	if canary == "" {
		choices.Waves, choices.Probation = p.waves.choose()
	}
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

func (p *publishers) publishCanary() {
	r := p.nextRecipe()
	r.flaw, r.major = pick(p.simulation, "", "", "", "health"), pick[uint64](p.simulation, 0, 1)
	p.publishSoon(r, p.anyone(), pick(p.simulation, "side=0", p.anyone().Name()))
}

func (p *publishers) soon(what string, via *member, do func(*client.Client) (client.Rollout, error)) {
	p.story.note("%s through %s", what, via.Name())
	p.commands.Go(func() { _ = p.command(what, nil, via, do) })
}

func (p *publishers) promote() {
	p.soon("promote", p.anyone(), func(c *client.Client) (client.Rollout, error) {
		return c.Promote(p.ctx, appName, client.Wait{Timeout: commandWait})
	})
}

func (p *publishers) rollBack() { p.rollBackThrough(p.anyone()) }

func (p *publishers) rollBackThrough(via *member) {
	version, what := pick(p.simulation, "", "", "1.0.0"), "rollback"
	discard := p.down != "" && p.chance(3)
	if discard {
		what += " --discard-state"
	}
	p.soon(strings.TrimSpace(what+" "+version), via, func(c *client.Client) (client.Rollout, error) {
		p.audit.setBack()
		if discard {
			p.audit.consent()
		}
		return c.Rollback(p.ctx, appName, version, discard, client.Wait{Timeout: commandWait})
	})
}
