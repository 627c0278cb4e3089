// Package crdt holds the replicated data types of luat-go as plain values, with no I/O,
// clocks or goroutines. Replicas that have merged the same updates are equal, in whatever
// order and however often those arrived.
//
// [App] replicates an application's code: of two releases, the one with the greater [Order] wins.
package crdt
