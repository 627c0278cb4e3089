package crdt_test

import (
	"fmt"

	"github.com/luat-go/luat-go/crdt"
)

func ExampleApp() {
	v1, _ := crdt.ParseVersion("1.0.0")
	v2, _ := crdt.ParseVersion("2.0.0")

	var laptop, pi crdt.App[string]
	fmt.Println(laptop.Update(crdt.Order{Version: v2}, "new code"))
	fmt.Println(pi.Merge(laptop), pi.Code)

	// Going back is one more merge, in a higher epoch.
	fmt.Println(laptop.Update(crdt.Order{Epoch: 1, Version: v1}, "old code"))
	fmt.Println(pi.Merge(laptop), pi.Code)
	// Output:
	// <nil>
	// true new code
	// <nil>
	// true old code
}

func ExampleParseVersion() {
	version, _ := crdt.ParseVersion("v1.2")
	fmt.Println(version)
	_, err := crdt.ParseVersion("1.o.0")
	fmt.Println(err)
	// Output:
	// 1.2.0
	// version "1.o.0" is not a version; write it like "1.0.0"
}

func ExampleStore() {
	const laptopID, piID = 1, 2
	var laptop, pi crdt.Store
	send := func(from, to *crdt.Store, touched crdt.Spans) {
		delta, _ := from.Delta(touched, 1<<20)
		to.Merge(delta)
	}
	slide := crdt.Slot{Object: "screen", Key: "slide"}
	send(&laptop, &pi, laptop.Put(laptopID, slide, "welcome.png"))

	// Out of each other's reach, one deletes and the other writes. The write wins.
	deleted, written := laptop.Delete(slide), pi.Put(piID, slide, "menu.png")
	send(&laptop, &pi, deleted)
	send(&pi, &laptop, written)
	fmt.Println(laptop.Get(slide))
	fmt.Println(pi.Get(slide))
	// Output:
	// menu.png true
	// menu.png true
}
