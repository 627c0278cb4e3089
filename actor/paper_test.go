package actor

import (
	"errors"
	"testing"

	"github.com/luat-go/luat-go/crdt"
)

// These tests walk through what "Dynamic Software Updates using CRDTs" claims of versioned
// delivery: Algorithm 2 in section 3.3, the mirrors of section 5, and the future work of section 6.

func translating(r *recorder) func(*Actor) {
	return func(a *Actor) {
		r.export(a)
		a.system.Translate(func(m *Message) error {
			m.Method += "-from-" + m.Version.String()
			return nil
		})
	}
}

// Section 3.3, case vm = V.
func TestAlgorithm2TheSameMajorIsDeliveredAsItIs(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		c.start("b", "1.2.0", translating(&r))
		for _, version := range []string{"1.0.0", "1.9.3"} {
			a := c.start("a"+version, version, nil)
			a.send(a.Ref("log", "b"), "m")
		}
		r.want(t, "m m")
	})
}

// Section 3.3, case unversioned(m).
func TestAlgorithm2AnUnversionedMessageIsAlwaysDelivered(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		c.start("b", "2.0.0", translating(&r))
		for _, version := range []string{"1.0.0", "3.0.0"} {
			a := c.start("a"+version, version, nil)
			a.send(must(a.Ref("log", "b").With(Rules{Unversioned: true})), "m")
		}
		r.want(t, "m m")
	})
}

// Section 3.3, case vm < V.
func TestAlgorithm2ALowerMajorGoesThroughUpdateMessageOnce(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		c.start("b", "3.0.0", translating(&r))
		a := c.start("a", "1.4.0", nil)
		a.send(a.Ref("log", "b"), "m")
		r.want(t, "m-from-1.4.0")
	})
}

// Section 3.3 leaves it to the developer whether there is an updateMessage.
func TestAlgorithm2WithoutUpdateMessageALowerMajorIsDeliveredAsItIs(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		c.start("b", "2.0.0", r.export)
		a := c.start("a", "1.0.0", nil)
		expect(t, outcome(a.call(a.Ref("log", "b"), "m")), "m")
	})
}

// Section 3.3, case vm > V: the message joins Q. appVersionUpdated receives again, ordered by c, those that are no longer too new.
func TestAlgorithm2AHigherMajorIsHeldAndThenDeliveredInOrderOfArrival(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		b := c.start("b", "1.0.0", r.export)
		two, three := c.start("two", "2.0.0", nil), c.start("three", "3.0.0", nil)
		three.send(three.Ref("log", "b"), "x")
		two.send(two.Ref("log", "b"), "y")
		three.send(three.Ref("log", "b"), "z")
		r.want(t, "")
		expect(t, b.Counts().Held, 3)
		b.swap("1.1.0", r.export)
		r.want(t, "")
		b.swap("2.0.0", r.export)
		r.want(t, "y")
		b.swap("4.0.0", translating(&r))
		r.want(t, "y x-from-3.0.0 z-from-3.0.0")
		expect(t, b.Counts(), Counts{})
	})
}

// Section 3.3: appVersionUpdated follows the init of Algorithm 1.
func TestAlgorithm2HeldMessagesRunOnlyAfterInit(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		b, a := c.start("b", "1.0.0", nil), c.start("a", "2.0.0", nil)
		f := a.call(a.Ref("log", "b"), "m")
		b.swap("2.0.0", func(root *Actor) {
			r.export(root)
			expect(t, root.Sleep(1e9), nil)
			r.add("init")
		})
		expect(t, outcome(f), "m")
		r.want(t, "init m")
	})
}

// Section 5.1.2: a mirror for causal order never sees a message of the wrong version.
func TestPaperTheVersionMirrorShieldsOtherMirrors(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		watch := func(a *Actor) {
			translating(&r)(a)
			a.Install(Mirror{Receive: func(m *Message) error { r.add("mirror:" + m.Method); return m.Pass() }})
		}
		c.start("b", "2.0.0", watch)
		newer, older := c.start("newer", "3.0.0", nil), c.start("older", "1.0.0", nil)
		newer.send(newer.Ref("log", "b"), "new")
		older.send(older.Ref("log", "b"), "old")
		r.want(t, "mirror:old-from-1.0.0 old-from-1.0.0")
	})
}

func TestPaperFutureWorkAnyOneMirrorCanBeUninstalled(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		uninstall := map[string]func(){}
		a := c.start("a", "1.0.0", func(a *Actor) {
			r.export(a)
			for _, name := range []string{"1", "2", "3"} {
				tag := func(m *Message) error { m.Method += name; return m.Pass() }
				uninstall[name] = a.Install(Mirror{Send: tag, Receive: tag})
			}
		})
		a.send(a.Ref("log", "a"), "m")
		uninstall["2"]()
		a.send(a.Ref("log", "a"), "m")
		r.want(t, "m123321 m1331")
	})
}

func TestPaperFutureWorkACompatibleMessagePassesAHeldOne(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		c.start("b", "1.5.0-rc.1", r.export)
		a := c.start("a", "2.0.0", nil)
		a.send(must(a.Ref("log", "b").With(Rules{Compatible: ">=1.6 <3"})), "held")
		a.send(must(a.Ref("log", "b").With(Rules{Compatible: ">=1.5 <3"})), "passes")
		r.want(t, "passes")
		if _, err := a.Ref("log", "b").With(Rules{Compatible: "soon"}); err == nil {
			t.Error("a range that is none was accepted")
		}
	})
}

// Section 3.3: each message is sent with the version of its code.
func TestAlgorithm2AMessageKeepsTheVersionThatMadeIt(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		c.start("b", "2.0.0", translating(&r))
		a := c.start("a", "1.0.0", nil)
		c.pull("a", true)
		a.send(a.Ref("log", "b"), "m")
		a.swap("2.0.0", nil)
		a.send(a.Ref("log", "b"), "n")
		c.pull("a", false)
		r.want(t, "m-from-1.0.0 n")
	})
}

func TestATranslatorCanRenameAnExportOfAChildAndTranslateTheReply(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		c.start("b", "2.0.0", func(root *Actor) {
			root.Child(Options{}, r.export, nil)
			root.system.Translate(func(m *Message) error {
				if m.Method == "broken" {
					panic("no such shape")
				}
				m.To, m.Reply = "log", func(Values) (Values, error) { return Pack("old shape") }
				return nil
			})
		})
		a := c.start("a", "1.0.0", nil)
		expect(t, outcome(a.call(a.Ref("former", "b"), "broken")), "incompatible")
		expect(t, outcome(a.call(a.Ref("former", "b"), "m")), "old shape")
		r.want(t, "m")
	})
}

func TestAVersionThatWillNeverRunHereIsRejected(t *testing.T) {
	simulate(t, func(c *cluster) {
		b, a := c.start("b", "1.0.0", nil), c.start("a", "2.0.0", nil)
		held := a.call(a.Ref("log", "b"), "m")
		b.Expect(func(crdt.Version) error { return errors.New("it failed here") })
		expect(t, outcome(held), "incompatible")
		expect(t, outcome(a.call(a.Ref("log", "b"), "m")), "incompatible")
	})
}
