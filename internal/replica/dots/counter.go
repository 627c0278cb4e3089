package dots

import (
	"encoding/binary"
	"errors"
	"math"
	"math/big"
)

// ErrNotFinite refuses an amount that would leave a counter at infinity or NaN for good.
var ErrNotFinite = errors.New("a counter holds only finite numbers")

// A counter is an object with a key for each writer, which holds the sum of what that writer added.

// Share returns the sum of what writer has added to a counter.
func (s *Store) Share(writer Replica, counter string) float64 {
	value, _ := s.Get(shareSlot(writer, counter))
	return number(value)
}

// Add adds amount to a counter. It gathers the dots of the change into touched.
func (s *Store) Add(touched []Span, writer Replica, counter string, amount float64) ([]Span, error) {
	old := s.Share(writer, counter)
	share := old + amount
	if !Finite(share) {
		return touched, ErrNotFinite
	}
	if share == old {
		return touched, nil
	}
	return s.Put(touched, writer, shareSlot(writer, counter), eightBytes(math.Float64bits(share))), nil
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

// recount keeps a sum in step when the winner of one of its slots changes. Either may be nil.
func (s *Store) recount(counter string, old, next *rival) {
	if total := s.sums[counter]; total != nil && old != next {
		total.Add(total.Sub(total, exact(old)), exact(next))
	}
}

func exact(share *rival) *big.Float {
	if share == nil || !Finite(number(share.Value)) {
		return new(big.Float)
	}
	return big.NewFloat(number(share.Value))
}

// Finite reports whether a counter can hold x.
func Finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

func shareSlot(writer Replica, counter string) Slot { return Slot{counter, eightBytes(uint64(writer))} }

func eightBytes(x uint64) string { return string(binary.BigEndian.AppendUint64(nil, x)) }

func number(value string) float64 {
	if len(value) != 8 {
		return 0
	}
	return math.Float64frombits(binary.BigEndian.Uint64([]byte(value)))
}
