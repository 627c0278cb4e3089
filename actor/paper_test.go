package actor

import (
	"errors"
	"testing"

	"github.com/luat-go/luat-go/crdt"
)

// Each test here is one claim of "Dynamic Software Updates using CRDTs" about versioned delivery.

func translating(j *journal) func(*Actor) {
	return func(a *Actor) {
		j.export(a)
		a.system.Translate(func(m *Message) error {
			m.Method += "-from-" + m.Version.String()
			return nil
		})
	}
}

func TestPaperTheSameMajorIsDeliveredAsItIs(t *testing.T) {
	simulate(t, func(w *world) {
		var j journal
		w.start("b", "1.2.0", translating(&j))
		for _, version := range []string{"1.0.0", "1.9.3"} {
			a := w.start("a"+version, version, nil)
			a.send(a.Ref("log", "b"), "m")
		}
		j.want(t, "m m")
	})
}

func TestPaperAnUnversionedMessageIsAlwaysDelivered(t *testing.T) {
	simulate(t, func(w *world) {
		var j journal
		w.start("b", "2.0.0", translating(&j))
		for _, version := range []string{"1.0.0", "3.0.0"} {
			a := w.start("a"+version, version, nil)
			a.send(must(a.Ref("log", "b").With(Rules{Unversioned: true})), "m")
		}
		j.want(t, "m m")
	})
}

func TestPaperALowerMajorGoesThroughUpdateMessageOnce(t *testing.T) {
	simulate(t, func(w *world) {
		var j journal
		w.start("b", "3.0.0", translating(&j))
		a := w.start("a", "1.4.0", nil)
		a.send(a.Ref("log", "b"), "m")
		j.want(t, "m-from-1.4.0")
	})
}

func TestPaperWithoutUpdateMessageALowerMajorIsDeliveredAsItIs(t *testing.T) {
	simulate(t, func(w *world) {
		var j journal
		w.start("b", "2.0.0", j.export)
		a := w.start("a", "1.0.0", nil)
		expect(t, outcome(a.call(a.Ref("log", "b"), "m")), "m")
	})
}

func TestPaperAHigherMajorIsHeldAndThenDeliveredInOrderOfArrival(t *testing.T) {
	simulate(t, func(w *world) {
		var j journal
		b := w.start("b", "1.0.0", j.export)
		two, three := w.start("two", "2.0.0", nil), w.start("three", "3.0.0", nil)
		three.send(three.Ref("log", "b"), "x")
		two.send(two.Ref("log", "b"), "y")
		three.send(three.Ref("log", "b"), "z")
		j.want(t, "")
		expect(t, b.Counts().Held, 3)
		b.swap("1.1.0", j.export)
		j.want(t, "")
		b.swap("2.0.0", j.export)
		j.want(t, "y")
		b.swap("4.0.0", translating(&j))
		j.want(t, "y x-from-3.0.0 z-from-3.0.0")
		expect(t, b.Counts(), Counts{})
	})
}

func TestPaperHeldMessagesRunOnlyAfterInit(t *testing.T) {
	simulate(t, func(w *world) {
		var j journal
		b, a := w.start("b", "1.0.0", nil), w.start("a", "2.0.0", nil)
		f := a.call(a.Ref("log", "b"), "m")
		b.swap("2.0.0", func(root *Actor) {
			j.export(root)
			expect(t, root.Sleep(1e9), nil)
			j.add("init")
		})
		expect(t, outcome(f), "m")
		j.want(t, "init m")
	})
}

func TestPaperTheVersionMirrorShieldsOtherMirrors(t *testing.T) {
	simulate(t, func(w *world) {
		var j journal
		watch := func(a *Actor) {
			translating(&j)(a)
			a.Install(Mirror{Receive: func(m *Message) error { j.add("mirror:" + m.Method); return m.Pass() }})
		}
		w.start("b", "2.0.0", watch)
		newer, older := w.start("newer", "3.0.0", nil), w.start("older", "1.0.0", nil)
		newer.send(newer.Ref("log", "b"), "new")
		older.send(older.Ref("log", "b"), "old")
		j.want(t, "mirror:old-from-1.0.0 old-from-1.0.0")
	})
}

func TestPaperFutureWorkAnyOneMirrorCanBeUninstalled(t *testing.T) {
	simulate(t, func(w *world) {
		var j journal
		uninstall := map[string]func(){}
		a := w.start("a", "1.0.0", func(a *Actor) {
			j.export(a)
			for _, name := range []string{"1", "2", "3"} {
				tag := func(m *Message) error { m.Method += name; return m.Pass() }
				uninstall[name] = a.Install(Mirror{Send: tag, Receive: tag})
			}
		})
		a.send(a.Ref("log", "a"), "m")
		uninstall["2"]()
		a.send(a.Ref("log", "a"), "m")
		j.want(t, "m123321 m1331")
	})
}

func TestPaperFutureWorkACompatibleMessagePassesAHeldOne(t *testing.T) {
	simulate(t, func(w *world) {
		var j journal
		w.start("b", "1.5.0-rc.1", j.export)
		a := w.start("a", "2.0.0", nil)
		a.send(must(a.Ref("log", "b").With(Rules{Compatible: ">=1.6 <3"})), "held")
		a.send(must(a.Ref("log", "b").With(Rules{Compatible: ">=1.5 <3"})), "passes")
		j.want(t, "passes")
		if _, err := a.Ref("log", "b").With(Rules{Compatible: "soon"}); err == nil {
			t.Error("a range that is none was accepted")
		}
	})
}

func TestAMessageKeepsTheVersionThatMadeIt(t *testing.T) {
	simulate(t, func(w *world) {
		var j journal
		w.start("b", "2.0.0", translating(&j))
		a := w.start("a", "1.0.0", nil)
		w.pull("a", true)
		a.send(a.Ref("log", "b"), "m")
		a.swap("2.0.0", nil)
		a.send(a.Ref("log", "b"), "n")
		w.pull("a", false)
		j.want(t, "m-from-1.0.0 n")
	})
}

func TestATranslatorCanRenameAnExportOfAChildAndTranslateTheReply(t *testing.T) {
	simulate(t, func(w *world) {
		var j journal
		w.start("b", "2.0.0", func(root *Actor) {
			root.Child(Options{}, j.export, nil)
			root.system.Translate(func(m *Message) error {
				if m.Method == "broken" {
					panic("no such shape")
				}
				m.To, m.Reply = "log", func(Values) (Values, error) { return Pack("old shape") }
				return nil
			})
		})
		a := w.start("a", "1.0.0", nil)
		expect(t, outcome(a.call(a.Ref("former", "b"), "broken")), "incompatible")
		expect(t, outcome(a.call(a.Ref("former", "b"), "m")), "old shape")
		j.want(t, "m")
	})
}

func TestAVersionThatWillNeverRunHereIsRejected(t *testing.T) {
	simulate(t, func(w *world) {
		b, a := w.start("b", "1.0.0", nil), w.start("a", "2.0.0", nil)
		held := a.call(a.Ref("log", "b"), "m")
		b.Expect(func(crdt.Version) error { return errors.New("it failed here") })
		expect(t, outcome(held), "incompatible")
		expect(t, outcome(a.call(a.Ref("log", "b"), "m")), "incompatible")
	})
}
