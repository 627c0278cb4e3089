package crdt

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
)

// Order places a release among all releases of one app. Its fields count in the order written.
type Order struct {
	// Generation rises when a publisher is revoked, so that nothing it signed outranks later releases.
	Generation uint64 `msgpack:"Generation"`
	// Epoch rises with a rollback, so that going back is one more merge.
	Epoch uint64 `msgpack:"Epoch"`
	// Version is what the app's author declares.
	Version Version `msgpack:"Version"`
	// Revision rises with each new release of one version.
	Revision uint64 `msgpack:"Revision"`
	// Hash identifies the release, and settles two that agree in all else.
	Hash [32]byte `msgpack:"Hash"`
}

// Compare returns -1, 0 or +1 as o is lower than, equal to or higher than other. The order is total.
func (o Order) Compare(other Order) int {
	return cmp.Or(
		cmp.Compare(o.Generation, other.Generation),
		cmp.Compare(o.Epoch, other.Epoch),
		o.Version.Compare(other.Version),
		cmp.Compare(o.Revision, other.Revision),
		bytes.Compare(o.Hash[:], other.Hash[:]),
	)
}

// ErrNotNewer is returned by [App.Update] for a release that does not outrank the current one.
var ErrNotNewer = errors.New("the release is not newer than the current one")

// App is the App CRDT: Algorithm 1 in "Dynamic Software Updates using CRDTs" (section 3.1). It is
// state-based, and its payload is an application's code, in any representation C. The zero value has
// version 0.0.0 and no code. Its fields are the paper's getValue, and [Order.Compare] is its compare.
//
// It differs from the paper in three ways:
//   - V is an [Order], which different code never shares. The hash in it is what section 6 proposes.
//   - Merging an equal V changes nothing. The paper's merge would then break the precondition of update.
//   - App only decides which code is current. When Update succeeds or Merge reports a change,
//     the caller runs teardown and init.
type App[C any] struct {
	Order Order
	Code  C
}

// Update is update of Algorithm 1, for code made on this replica. It changes nothing and returns
// [ErrNotNewer] unless order is greater than the current one.
func (a *App[C]) Update(order Order, code C) error {
	if !a.Merge(App[C]{order, code}) {
		return fmt.Errorf("%w: version %s does not outrank %s", ErrNotNewer, order.Version, a.Order.Version)
	}
	return nil
}

// Merge is merge of Algorithm 1. It takes other if its order is greater, and reports whether it did.
func (a *App[C]) Merge(other App[C]) (changed bool) {
	if other.Order.Compare(a.Order) <= 0 {
		return false
	}
	*a = other
	return true
}
