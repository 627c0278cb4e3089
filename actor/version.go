package actor

import (
	"context"

	"github.com/Masterminds/semver/v3"
	"github.com/luat-go/luat-go/crdt"
)

type verdict int

const (
	deliver verdict = iota
	translate
	hold
)

// judge is the version mirror's rule.
func judge(m *Message, running crdt.Version, ranges *rangeCache) verdict {
	switch {
	case m.Rules.Unversioned, m.Version.Major() == running.Major(), ranges.allows(m.Rules.Compatible, running):
		return deliver
	case m.Version.Major() < running.Major():
		return translate
	}
	return hold
}

func (s *System) judge(m *Message) verdict { return judge(m, s.version, &s.ranges) }

func (s *System) translates(e *envelope) bool {
	return s.translator != nil && e.translated == nil && s.judge(&e.Message) == translate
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
		*c = rangeCache{text: text, version: version}
		allowed, badRange := semver.NewConstraint(text)
		// A prerelease has the API of its version.
		running, badVersion := semver.NewVersion(version.Core().String())
		c.allowed = badRange == nil && badVersion == nil && allowed.Check(running)
	}
	return c.allowed
}

// Translate has fn edit each message from a lower major version, as a turn of the
// root actor, before any mirror sees it. Call it between Begin and Resume.
func (s *System) Translate(fn func(*Message) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.translator = fn
}

// Expect says which higher versions may still come to run here. A message from one
// for which fn returns an error is rejected as Incompatible instead of being held.
// fn must not block or call the System.
func (s *System) Expect(fn func(crdt.Version) error) {
	s.mu.Lock()
	defer s.unlock()
	s.expect = fn
	if s.phase == open {
		for _, e := range s.takeAll(nil, &s.held) {
			s.route(e)
		}
	}
}

// receive runs the translator and the mirrors on a message from the mailbox.
func (a *Actor) receive(m *Message) {
	s, e := a.system, m.env
	s.mu.Lock()
	defer s.mu.Unlock()
	if e.detoured {
		var err error
		if translator := s.translator; s.translates(e) {
			s.mu.Unlock()
			err = attempt(translator, m)
			s.mu.Lock()
		}
		if !m.travelling() || a.current.ended {
			return
		}
		if s.endDetour(e); err != nil {
			a.endTrip(m)
			s.answer(e, Values{}, s.failure(err, Incompatible))
			return
		}
		if target := s.lookup(m.To); target != nil && target.actor != a {
			a.endTrip(m)
			e.translated = m
			target.actor.mailbox.push(e)
			target.actor.kick()
			return
		}
	}
	a.travel(m)
}

// translatingReply runs a message's Reply after handler, in the root actor, which made it.
func (a *Actor) translatingReply(handler Handler) Handler {
	root := a.system.root
	return func(m *Message) (results Values, err error) {
		if results, err = handler(m); err != nil {
			return results, err
		}
		if a == root {
			return m.Reply(results)
		}
		var translated Values
		var failure, cutShort error
		if err := a.Wait(func(ctx context.Context) {
			cutShort = root.Run(ctx, func() { translated, failure = m.Reply(results) })
		}); err != nil || cutShort != nil {
			return Values{}, ErrEnded
		}
		return translated, failure
	}
}

func attempt(fn func(*Message) error, m *Message) (err error) {
	defer guard(&err)
	return fn(m)
}
