package coord

import (
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/coord/election"
)

// The directory spreads more slowly in a large fleet, so there a new candidate waits longer to learn of the others.
const waitPerMember, longestWait = 20 * time.Millisecond, 4 * time.Second

// Candidacy is this node's part in one election.
type Candidacy struct {
	co      *Coordinator
	name    string
	changed func()
	machine *election.Election // nil until the node has settled
	lead    atomic.Pointer[lead]
}

type lead struct {
	term  uint64
	until time.Duration
}

// Stand enters an election in which the node does not stand yet. changed is called
// when Term may give another value. It must not block, and may call only Term.
func (co *Coordinator) Stand(name string, changed func()) *Candidacy {
	c := &Candidacy{co: co, name: name, changed: changed}
	c.lead.Store(new(lead))
	co.step(func(now time.Duration) {
		co.candidacies[name] = c
		co.survey(now)
	})
	return c
}

// Withdraw leaves the election.
func (c *Candidacy) Withdraw() {
	c.co.step(func(time.Duration) {
		if c.co.candidacies[c.name] == c {
			delete(c.co.candidacies, c.name)
		}
		c.machine = nil
		c.lead.Store(new(lead))
	})
}

// Term is 0 unless this node leads, and differs each time that it does. It takes no
// lock, and is right from the first moment after a pause of the process.
func (c *Candidacy) Term() uint64 {
	if l := c.lead.Load(); l.term != 0 && c.co.now() < l.until {
		return l.term
	}
	return 0
}

// Leader returns the node that leads, if one is known.
func (c *Candidacy) Leader() (leader Member, known bool) {
	var id string
	c.co.mu.Lock()
	if c.machine != nil {
		id = c.machine.Leader(c.co.now())
	}
	c.co.mu.Unlock()
	members := c.co.Members()
	at := slices.IndexFunc(members, func(m Member) bool { return m.ID == id })
	if at < 0 {
		return Member{}, false
	}
	return members[at], true
}

func (c *Candidacy) survey(now time.Duration, online []Member) {
	if c.machine == nil {
		c.machine = election.New(now, c.co.network.Self().ID, rand.Uint64(), min(waitPerMember*time.Duration(len(online)), longestWait))
	}
	candidates := map[string]bool{}
	for _, m := range online {
		if slices.Contains(m.Elections, c.name) {
			candidates[m.ID] = true
		}
	}
	c.machine.SetPeers(now, candidates, c.co.network.Partners(c.name))
}

// publish shows the machine's state to Term.
func (c *Candidacy) publish() {
	term, until := c.machine.Term()
	was := c.lead.Swap(&lead{term, until})
	if was.term != term || term != 0 && c.co.now() >= was.until {
		c.changed()
	}
}
