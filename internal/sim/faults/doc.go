// Package faults holds the fleet simulator, which is all tests: seeded fleets of real
// nodes meet faults on simulated time, and are then held to docs/guarantees.md.
//
//	go test ./internal/sim/faults -run TestFleets -seeds 10000
//	go test ./internal/sim/faults -run TestFleets -seed 42 -v
//	go test ./internal/sim/faults -run TestPlantedBugs -v
//	go test ./internal/sim/faults -run TestActingTogether -stages 1000 -nodes 200
//	go test ./internal/sim/faults -run TestAnUpdateSpreads -nodes 2000 -v -timeout 1h
package faults
