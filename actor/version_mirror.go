package actor

import (
	"fmt"

	"github.com/Masterminds/semver/v3"
	"github.com/luat-go/luat-go/crdt"
)

// versionMirror is the state and the rule of Algorithm 2 in "Dynamic Software Updates using
// CRDTs" (section 3.3). The inbox carries out its two events, as route and reroute.
//
// It differs from the paper in five ways:
//   - It is part of the inbox, and not a Mirror. So it always comes first (section 5.1.2),
//     and its queue outlives a swap and is in each checkpoint.
//   - A message leaves the queue when it is delivered. The paper never takes it out.
//   - A message may name the versions that take it as it is, as section 6 proposes.
//   - A call from a version that will not run here is refused. The paper assumes that
//     every version arrives, but here a release can fail or be rolled back.
//   - A one-way message from a newer version of the same major also joins the queue, if its
//     export or method turns out to be missing. Nobody could be told of that failure.
type versionMirror struct {
	running       crdt.Version // V
	held          queue        // Q
	updateMessage func(*Message) error
	expect        func(crdt.Version) error
	ranges        rangeCache
}

type verdict int

const (
	deliver verdict = iota
	translate
	hold
)

func (v *versionMirror) classify(m *Message) verdict {
	switch {
	case m.Rules.Unversioned, m.Version.Major() == v.running.Major(), v.ranges.allows(m.Rules.Compatible, v.running):
		return deliver
	case m.Version.Major() < v.running.Major():
		return translate
	}
	return hold
}

// translates reports whether e has yet to pass updateMessage.
func (v *versionMirror) translates(e *envelope) bool {
	return v.updateMessage != nil && e.translated == nil && v.classify(&e.Message) == translate
}

func (v *versionMirror) isNewerOneWay(e *envelope) bool {
	return !e.awaited && e.Version.Compare(v.running) > 0
}

func (v *versionMirror) mayHold(e *envelope) error {
	if v.expect == nil || !e.awaited {
		return nil
	}
	if err := v.expect(e.Version); err != nil {
		return fmt.Errorf("%s is from version %v, this node runs %v, and %w", e, e.Version, v.running, err)
	}
	return nil
}

// rangeCache remembers the last answer: a stream of messages repeats one question.
type rangeCache struct {
	text    string
	version crdt.Version
	allowed bool
}

func (c *rangeCache) allows(text string, version crdt.Version) bool {
	if text == "" {
		return false
	}
	if c.text != text || c.version != version {
		allowed, err := semver.NewConstraint(text)
		// A prerelease has the API of its version.
		core := semver.New(version.Major(), version.Minor(), version.Patch(), "", "")
		*c = rangeCache{text, version, err == nil && allowed.Check(core)}
	}
	return c.allowed
}

// Translate has fn edit each message from a lower major version, as a turn of the
// root actor, before any mirror sees it. Call it between Begin and Resume.
func (s *System) Translate(fn func(*Message) error) {
	s.lock.Lock()
	defer s.lock.Unlock()
	s.inbox.versions.updateMessage = fn
}

// Expect says which higher versions may still come to run here. A call from one
// for which fn returns an error is rejected as Incompatible instead of being held.
// fn must not block or call the System.
func (s *System) Expect(fn func(crdt.Version) error) {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	s.inbox.versions.expect = fn
	if s.phase == open {
		s.inbox.rerouteHeld("")
	}
}
