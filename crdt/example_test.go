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

func ExampleCounter() {
	var laptop, pi crdt.Counter
	up, _ := laptop.Add("laptop", 5)
	down, _ := pi.Add("pi", -2)
	laptop.Merge(down)
	pi.Merge(up)
	pi.Merge(up)
	fmt.Println(laptop.Value(), pi.Value())
	// Output: 3 3
}

func ExampleSet() {
	var laptop, pi crdt.Set
	pi.Merge(laptop.Add("laptop", "milk"))

	// Out of each other's reach, one removes and the other adds again. The add wins.
	removed, added := laptop.Remove("milk"), pi.Add("pi", "milk")
	laptop.Merge(added)
	pi.Merge(removed)
	fmt.Println(laptop.List(), pi.List())
	// Output: [milk] [milk]
}

func ExampleMap() {
	var laptop, pi crdt.Map
	frame, _ := laptop.Set("laptop", "slide", []byte("welcome.png")).MarshalBinary()

	var delta crdt.Map
	if err := delta.UnmarshalBinary(frame); err == nil {
		pi.Merge(&delta)
	}
	for key, value := range pi.All() {
		fmt.Printf("%s: %s\n", key, value)
	}
	// Output: slide: welcome.png
}
