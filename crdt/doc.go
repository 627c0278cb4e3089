// Package crdt holds the replicated data types of luat-go as plain values, with no I/O,
// clocks or goroutines. Replicas that have merged the same updates are equal, in whatever
// order and however often those arrived.
//
// [App] replicates an application's code: of two releases, the one with the greater [Order] wins.
//
// [Counter], [Set] and [Map] replicate data. Each write returns a delta: a small value of the
// same type, to merge into the other replicas. Merging a whole replica makes up for lost deltas.
// A merge takes time in line with what is merged, and a removed key leaves nothing behind.
// Their zero values are empty; they must not be copied after use, nor used concurrently.
//
// A write names its replica. Two replicas must never share a name, and one that
// goes back to an earlier copy of its state must take a new name.
package crdt
