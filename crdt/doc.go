// Package crdt holds the replicated data types of luat-go as plain values, with no I/O,
// clocks or goroutines. Replicas that have merged the same updates are equal, in whatever
// order and however often those arrived.
//
// [App] replicates an application's code: of two releases, the one with the greater [Order] wins.
//
// [Store] is the delta-state CRDT that holds an application's counters, sets and maps. Each write
// has a dot: its [Replica] and a sequence number. A store holds the writes that are live, and the
// set of all dots that it has seen. A dot that is seen but not live was overwritten or removed, so
// there are no tombstones. Any part of a store, selected by its dots, is a [Delta] that another can merge.
package crdt
