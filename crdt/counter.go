package crdt

import (
	"encoding/binary"
	"errors"
	"math"
	"math/big"
)

// A counter is an object with a key for each writer, which holds that writer's share: the sum of what it added.

var errNotFinite = errors.New("a counter holds only finite numbers")

// CheckAdd returns the error that Add would.
func (s *Store) CheckAdd(writer Replica, counter string, amount float64) error {
	if share, _ := s.Get(shareSlot(writer, counter)); !finite(number(share) + amount) {
		return errNotFinite
	}
	return nil
}

// Add adds amount to a counter. It refuses one that would leave the counter at infinity or NaN.
func (s *Store) Add(writer Replica, counter string, amount float64) (Spans, error) {
	slot := shareSlot(writer, counter)
	old, _ := s.Get(slot)
	share := number(old) + amount
	if !finite(share) {
		return nil, errNotFinite
	}
	if share == number(old) {
		return nil, nil
	}
	return s.Put(writer, slot, eightBytes(math.Float64bits(share))), nil
}

// exactBits holds any sum of float64s without rounding.
const exactBits = 2200

// Sum returns a counter's value. It is rounded only at the end, so every replica gets the same.
// After the first call its cost does not depend on the number of writers.
func (s *Store) Sum(counter string) float64 {
	total := s.sums[counter]
	if total == nil {
		if len(s.objects[counter]) == 0 {
			return 0
		}
		total = new(big.Float).SetPrec(exactBits)
		for _, share := range s.objects[counter] {
			total.Add(total, exact(share))
		}
		s.sums[counter] = total
	}
	sum, _ := total.Float64()
	return sum
}

func exact(share *sibling) *big.Float {
	if share == nil || !finite(number(share.Value)) {
		return new(big.Float)
	}
	return big.NewFloat(number(share.Value))
}

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

func shareSlot(writer Replica, counter string) Slot { return Slot{counter, eightBytes(uint64(writer))} }

func eightBytes(x uint64) string { return string(binary.BigEndian.AppendUint64(nil, x)) }

func number(value string) float64 {
	if len(value) != 8 {
		return 0
	}
	return math.Float64frombits(binary.BigEndian.Uint64([]byte(value)))
}
